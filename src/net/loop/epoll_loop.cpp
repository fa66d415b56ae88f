// The portable engine: edge-triggered epoll, with one system call a turn.
#include <algorithm>
#include <array>
#include <bit>
#include <span>
#include <thread>

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>
#include <sys/timerfd.h>

#include "net/loop/crowd.hpp"
#include "net/loop/loop.hpp"
#include "net/stream/polled_socket.hpp"

namespace ringway::net {
namespace {

// More would push a turn's first buffers out of the cache before they are sent.
constexpr int events_per_turn = 128;

class EpollWatch;

class EpollLoop final : public Loop {
 public:
  explicit EpollLoop(Pace pace);
  ~EpollLoop() override { delete_retired(); }

  static EpollLoop& current() { return static_cast<EpollLoop&>(Loop::current()); }

  void run() override;
  Owned<Watch> watch(int fd, Watch::Owner& owner) override;
  Owned<Socket> make_socket() override { return Owned<Socket>(new PolledSocket); }

 private:
  friend EpollWatch;

  // What an event carries. It is no pointer, because a closed socket goes on reporting for as long as a
  // child between fork() and exec() holds a copy.
  struct Ticket {
    std::uint32_t slot = 0;
    std::uint32_t serial = 0;  // 0 for the loop's own descriptors
  };

  Ticket enrol(EpollWatch& watch);
  void withdraw(Ticket ticket);
  EpollWatch* holder_of(Ticket ticket) const;
  int control(int operation, int fd, std::uint32_t events, Ticket ticket);
  void register_changes();
  void set_alarm();
  void await_events();
  std::size_t collect(bool wait);
  void wake() override { ::eventfd_write(bell_.get(), 1); }

  Fd epoll_{check(::epoll_create1(EPOLL_CLOEXEC), "epoll_create1")};
  // Neither is ever read: each ring is an edge of its own.
  Fd bell_{check(::eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd")};
  Fd alarm_{check(::timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC), "timerfd_create")};
  Time alarm_at_ = Time::max();
  Pace pace_;
  Crowd crowd_;
  std::vector<EpollWatch*> watches_;
  std::vector<std::uint32_t> free_slots_;
  std::uint32_t last_serial_ = 0;
  std::vector<Ticket> changed_;
};

// The kernel is told at the end of the turn, so that a want_output() straight after costs nothing.
class EpollWatch final : public Watch {
 public:
  EpollWatch(int fd, Owner& owner) : Watch(owner), fd_(fd), ticket_(loop().enrol(*this)) {}

  std::uint32_t serial() const { return ticket_.serial; }

  void expect_last_close() override { last_close_ = true; }

  void want_output() override {
    if (registered_ && !wants_output_) loop().changed_.push_back(ticket_);
    wants_output_ = true;
  }

  void register_interest() {
    const std::uint32_t events = EPOLLIN | unusual_input | (wants_output_ ? EPOLLOUT : 0U);
    if (loop().control(registered_ ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, fd_, events, ticket_) != 0)
      return report(EPOLLERR);
    registered_ = true;
  }

  void report(std::uint32_t events) {
    const bool broken = (events & (EPOLLERR | EPOLLHUP)) != 0;
    signal({.input = broken || (events & EPOLLIN) != 0,
            .output = broken || (events & EPOLLOUT) != 0,
            .broken = broken,
            .more_than_data = broken || (events & unusual_input) != 0});
    loop().crowd_.note(stamp_);
  }

 private:
  static constexpr std::uint32_t unusual_input = EPOLLRDHUP | EPOLLPRI;

  ~EpollWatch() = default;

  static EpollLoop& loop() { return EpollLoop::current(); }

  void detach() override {
    if (registered_ && !last_close_) loop().control(EPOLL_CTL_DEL, fd_, 0, ticket_);
    loop().withdraw(ticket_);
    delete this;
  }

  int fd_;
  EpollLoop::Ticket ticket_;
  Crowd::Stamp stamp_ = 0;
  bool wants_output_ : 1 = false;
  bool registered_ : 1 = false;
  bool last_close_ : 1 = false;
};

EpollLoop::EpollLoop(Pace pace) : pace_(pace) {
  for (const Fd* own : {&bell_, &alarm_}) check(control(EPOLL_CTL_ADD, own->get(), EPOLLIN, {}), "epoll_ctl");
  // By default a sleep may last 50 µs longer than asked.
  if (pace == Pace::gathering) ::prctl(PR_SET_TIMERSLACK, 1000UL);
}

Owned<Watch> EpollLoop::watch(int fd, Watch::Owner& owner) {
  return Owned<Watch>(new EpollWatch(fd, owner));
}

EpollLoop::Ticket EpollLoop::enrol(EpollWatch& watch) {
  if (free_slots_.empty()) {
    free_slots_.push_back(static_cast<std::uint32_t>(watches_.size()));
    watches_.emplace_back();
  }
  if (++last_serial_ == 0) ++last_serial_;
  const Ticket ticket{free_slots_.back(), last_serial_};
  free_slots_.pop_back();
  watches_[ticket.slot] = &watch;
  changed_.push_back(ticket);
  return ticket;
}

void EpollLoop::withdraw(Ticket ticket) {
  watches_[ticket.slot] = nullptr;
  free_slots_.push_back(ticket.slot);
}

EpollWatch* EpollLoop::holder_of(Ticket ticket) const {
  EpollWatch* watch = ticket.serial != 0 ? watches_[ticket.slot] : nullptr;
  return watch != nullptr && watch->serial() == ticket.serial ? watch : nullptr;
}

int EpollLoop::control(int operation, int fd, std::uint32_t events, Ticket ticket) {
  epoll_event event{.events = events | EPOLLET, .data = {.u64 = std::bit_cast<std::uint64_t>(ticket)}};
  return ::epoll_ctl(epoll_.get(), operation, fd, &event);
}

void EpollLoop::register_changes() {
  for (const Ticket ticket : changed_) {
    if (EpollWatch* watch = holder_of(ticket)) watch->register_interest();
  }
  changed_.clear();
}

// Cheaper than a timeout for each wait, which the kernel would also stretch by a thousandth.
void EpollLoop::set_alarm() {
  if (alarm_at_ <= now()) alarm_at_ = Time::max();
  if (next_deadline() == Time::max()) return;
  // Rounded up, so that deadlines close together share one wake-up.
  const Time due = std::chrono::ceil<Duration>(std::max(next_deadline(), now()));
  if (due >= alarm_at_) return;
  alarm_at_ = due;
  const std::chrono::nanoseconds since_boot = due.time_since_epoch();
  const itimerspec setting{.it_value = {since_boot / 1s, (since_boot % 1s).count()}};
  ::timerfd_settime(alarm_.get(), TFD_TIMER_ABSTIME, &setting, nullptr);
}

std::size_t EpollLoop::collect(bool wait) {
  std::array<epoll_event, events_per_turn> events;  // the kernel fills what is used
  const int result = ::epoll_wait(epoll_.get(), events.data(), events_per_turn, wait ? -1 : 0);
  const auto count = static_cast<std::size_t>(std::max(result, 0));
  for (const epoll_event& event : std::span(events).first(count)) {
    const std::uint64_t data = event.data.u64;  // a copy, since the struct is packed
    if (EpollWatch* watch = holder_of(std::bit_cast<Ticket>(data))) watch->report(event.events);
  }
  return count;
}

void EpollLoop::await_events() {
  set_alarm();
  if (pace_ == Pace::prompt || !crowd_.is_present(now())) {
    collect(true);
  } else if (collect(false) < Crowd::enough_events) {
    std::this_thread::sleep_for(Crowd::gathering_time);
    collect(false);
  }
}

void EpollLoop::run() {
  while (!stopped()) {
    register_changes();
    if (has_tasks()) {
      collect(false);
    } else {
      await_events();
    }
    wake_up();
    turn();
    catch_up();
  }
}

}  // namespace

std::unique_ptr<Loop> make_epoll_loop(Pace pace) {
  return std::make_unique<EpollLoop>(pace);
}

}  // namespace ringway::net
