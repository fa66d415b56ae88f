// The portable engine, on Boost.Asio. The only file that includes Asio, and the one that compiles it.
#include <boost/asio/detail/reactor.hpp>
#include <boost/asio/detail/reactor_op.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
// After the others.
#include <boost/asio/impl/src.hpp>

#include "net/loop/loop.hpp"
#include "net/stream/polled_socket.hpp"

namespace ringway::net {
namespace {

namespace asio = boost::asio;
using Reactor = asio::detail::reactor;
using ReactorOp = asio::detail::reactor_op;

class AsioLoop final : public Loop {
 public:
  ~AsioLoop() override { delete_retired(); }

  void run() override {
    const auto keep_running = asio::make_work_guard(context_);
    request_turn();
    context_.run();
  }

  Owned<Watch> watch(int fd, Watch::Owner& owner) override;
  Owned<Socket> make_socket() override { return Owned<Socket>(new PolledSocket); }

  Reactor& reactor() { return reactor_; }

  // The turn is queued behind the other events of this batch, and so serves them all.
  void request_turn() {
    if (std::exchange(turn_requested_, true)) return;
    asio::post(context_, [this] {
      wake_up();
      turn();
      catch_up();
      turn_requested_ = false;
      if (stopped()) return context_.stop();
      if (has_tasks()) request_turn();
      if (next_deadline() < alarm_at_) set_alarm();
    });
  }

 private:
  void wake() override {
    asio::post(context_, [this] { request_turn(); });
  }

  void set_alarm() {
    // Rounded up, so that deadlines close together share one wake-up.
    alarm_at_ = next_deadline();
    alarm_.expires_at(std::chrono::ceil<std::chrono::milliseconds>(alarm_at_));
    alarm_.async_wait([this](boost::system::error_code cancelled) {
      if (cancelled) return;
      alarm_at_ = Time::max();
      request_turn();
    });
  }

  asio::io_context context_{BOOST_ASIO_CONCURRENCY_HINT_UNSAFE_IO};
  Reactor& reactor_ = asio::use_service<Reactor>(context_);
  asio::steady_timer alarm_{context_};
  Time alarm_at_ = Time::max();
  bool turn_requested_ = false;
};

// Asio's public calls cost a system call too many: async_wait re-registers the descriptor every time,
// and async_read_some tries a read that mostly fails, with a buffer that an idle connection must then
// hold. So this gives the reactor operations that never finish, and takes each attempt as an event.
class AsioWatch final : public Watch, private ReactorOp {
 public:
  AsioWatch(int fd, Owner& owner)
      : Watch(owner), ReactorOp({}, attempted<AsioWatch>, abandoned<AsioWatch>), fd_(fd) {
    loop().reactor().init_task();
    if (loop().reactor().register_descriptor(fd_, registration_) != 0) {
      signal({true, true, true});
      return;
    }
    start(Reactor::read_op, *this);
  }

  void expect_last_close() override { last_close_ = true; }

  void want_output() override {
    if (output_) return;
    output_ = std::make_unique<Output>(*this);
    start(Reactor::write_op, *output_);
  }

 private:
  // Apart, because most client connections never wait for room.
  struct Output : ReactorOp {
    explicit Output(AsioWatch& watch) : ReactorOp({}, attempted<Output>, abandoned<Output>), owner(watch) {}
    AsioWatch& watch() const { return owner; }
    AsioWatch& owner;
  };

  ~AsioWatch() = default;

  static AsioLoop& loop() { return static_cast<AsioLoop&>(Loop::current()); }
  AsioWatch& watch() { return *this; }

  void start(int type, ReactorOp& operation) {
    ++references_;
    starting_ = true;
    loop().reactor().start_op(type, fd_, registration_, &operation, false, true);
    starting_ = false;
  }

  // What epoll reported. A further operation could tell of errors too, but for 80 bytes a connection.
  std::uint32_t events() const {
    // Only a C-style cast reaches a private base.
    return ((asio::detail::operation*)registration_)->*&AsioWatch::task_result_;
  }

  template <class Operation>
  static ReactorOp::status attempted(ReactorOp* base) {
    AsioWatch& self = static_cast<Operation*>(base)->watch();
    if (self.starting_) return ReactorOp::not_done;
    constexpr bool is_output = std::is_same_v<Operation, Output>;
    self.signal({!is_output, is_output, (self.events() & (EPOLLERR | EPOLLHUP)) != 0});
    loop().request_turn();
    return ReactorOp::not_done;
  }

  template <class Operation>
  static void abandoned(void*, asio::detail::operation* base, const boost::system::error_code&, std::size_t) {
    static_cast<Operation*>(base)->watch().drop_reference();
  }

  void detach() override {
    loop().reactor().deregister_descriptor(fd_, registration_, last_close_);
    loop().reactor().cleanup_descriptor_data(registration_);
    drop_reference();
  }

  void drop_reference() {
    if (--references_ == 0) delete this;
  }

  Reactor::per_descriptor_data registration_ = nullptr;
  std::unique_ptr<Output> output_;
  int fd_;
  std::uint8_t references_ = 1;  // the owner, and each operation that the reactor holds
  bool starting_ = false;
  bool last_close_ = false;
};

Owned<Watch> AsioLoop::watch(int fd, Watch::Owner& owner) {
  return Owned<Watch>(new AsioWatch(fd, owner));
}

}  // namespace

std::unique_ptr<Loop> make_asio_loop() {
  return std::make_unique<AsioLoop>();
}

}  // namespace ringway::net
