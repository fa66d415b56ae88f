#include "net/loop/uring_loop.hpp"

#include <algorithm>

#include <poll.h>
#include <sys/eventfd.h>

#include "net/stream/uring_socket.hpp"

namespace ringway::net {
namespace {

constexpr unsigned submission_entries = 1024;

void check_result(int result, const char* doing) {
  if (result < 0) throw std::system_error(system_error(-result), doing);
}

// A multishot poll. Asking for output restarts it with the wider mask.
class UringWatch final : public Watch, private UringOperation, private Retirable {
 public:
  UringWatch(int fd, Owner& owner) : Watch(owner), fd_(fd) { arm(); }

  void want_output() override {
    if ((events_ & POLLOUT) != 0) return;
    events_ |= POLLOUT;
    if (armed_) UringLoop::current().cancel(*this);
  }

 private:
  // Arming waits for the end of the turn, so that a want_output() straight after costs nothing.
  struct Arming final : Task {
    explicit Arming(UringWatch& watch) : watch(watch) {}
    void run() override { watch.submit(); }
    UringWatch& watch;
  };

  void arm() { arming_.run_this_turn(); }

  void submit() {
    armed_ = true;
    UringLoop::current().submit(
        *this, [&](io_uring_sqe& entry) { io_uring_prep_poll_multishot(&entry, fd_, events_); });
  }

  void complete(int result, unsigned flags) override {
    armed_ = (flags & IORING_CQE_F_MORE) != 0;
    if (disposed()) {
      if (!armed_) retire();
      return;
    }
    if (result != -ECANCELED) {
      const bool broken = result < 0 || (result & (POLLERR | POLLHUP)) != 0;
      // A multishot poll reports what woke it, which need not be all that waits.
      signal({.input = broken || (result & POLLIN) != 0,
              .output = broken || (result & POLLOUT) != 0,
              .broken = broken,
              .more_than_data = true});
      UringLoop::current().crowd().note(stamp_);
    }
    if (!armed_) arm();
  }

  void detach() override {
    arming_.cancel_run();
    if (armed_) {
      UringLoop::current().cancel(*this);
    } else {
      retire();
    }
  }

  Arming arming_{*this};
  int fd_;
  unsigned events_ = POLLIN;
  Crowd::Stamp stamp_ = 0;
  bool armed_ = false;
};

}  // namespace

UringLoop::Ring::Ring() : io_uring{} {
  // Deferred task work (Linux 6.1) makes completions wait until this thread asks for them.
  io_uring_params parameters{.cq_entries = completion_entries,
                             .flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN |
                                      IORING_SETUP_SUBMIT_ALL | IORING_SETUP_CQSIZE};
  check_result(io_uring_queue_init_params(submission_entries, this, &parameters), "io_uring_setup");
}

UringLoop::UringLoop() : wake_fd_(check(::eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd")) {
  check_result(io_uring_get_events(&ring_), "io_uring_enter");
  wake_watch_ = watch(wake_fd_.get(), *this);
}

UringLoop::~UringLoop() {
  wake_watch_.reset();
  // Whatever is still in flight has been cancelled, and frees itself when the kernel says so.
  for (delete_retired(); in_flight_ > 0; delete_retired()) complete_some();
}

void UringLoop::complete_some() {
  io_uring_submit_and_wait(&ring_, 1);
  complete_all();
}

io_uring_sqe& UringLoop::next_entry() {
  while (io_uring_sq_space_left(&ring_) == 0) io_uring_submit(&ring_);
  return *io_uring_get_sqe(&ring_);
}

void UringLoop::cancel(UringOperation& operation) {
  io_uring_sqe& entry = next_entry();
  io_uring_prep_cancel(&entry, &operation, 0);
  io_uring_sqe_set_data(&entry, nullptr);
  entry.flags |= IOSQE_CQE_SKIP_SUCCESS;
}

void UringLoop::run() {
  for (bool wait = false; !stopped(); wait = !has_tasks()) {
    exchange(wait);
    wake_up();
    complete_all();
    turn();
    catch_up();
  }
}

void UringLoop::exchange(bool wait) {
  if (!wait) {
    io_uring_submit_and_get_events(&ring_);
    return;
  }
  const bool gathers = crowd_.is_present(now());
  const std::chrono::nanoseconds delay =
      gathers ? Crowd::gathering_time
              : std::chrono::ceil<Duration>(std::clamp<Clock::duration>(next_deadline() - now(), 0s, 1h));
  // What is submitted now is mostly sends, which complete at once.
  const unsigned awaited = gathers ? io_uring_sq_ready(&ring_) + Crowd::enough_events : 1;
  waiter_.submit_and_wait(awaited, delay);
}

void UringLoop::complete_all() {
  for (unsigned ready = io_uring_cq_ready(&ring_); ready > 0; --ready) {
    io_uring_cqe* entry = nullptr;
    if (io_uring_peek_cqe(&ring_, &entry) != 0) return;
    auto* operation = static_cast<UringOperation*>(io_uring_cqe_get_data(entry));
    const int result = entry->res;
    const unsigned flags = entry->flags;
    io_uring_cqe_seen(&ring_, entry);
    if (operation == nullptr) continue;
    if ((flags & IORING_CQE_F_MORE) == 0) --in_flight_;
    operation->complete(result, flags);
  }
}

Owned<Watch> UringLoop::watch(int fd, Watch::Owner& owner) {
  return Owned<Watch>(new UringWatch(fd, owner));
}

Owned<Socket> UringLoop::make_socket() {
  return Owned<Socket>(new UringSocket);
}

void UringLoop::wake() {
  ::eventfd_write(wake_fd_.get(), 1);
}

void UringLoop::on_ready(Watch::Ready) {
  eventfd_t count = 0;
  ::eventfd_read(wake_fd_.get(), &count);
  // That read may have swallowed the wake-up for a job posted since this turn began.
  run_posted();
}

std::unique_ptr<Loop> make_uring_loop() {
  return std::make_unique<UringLoop>();
}

}  // namespace ringway::net
