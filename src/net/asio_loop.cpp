// The portable engine, on Boost.Asio. The only file that includes Asio, and the one that compiles it.
#include <array>

#include <boost/asio/detail/reactor.hpp>
#include <boost/asio/detail/reactor_op.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
// After the others.
#include <boost/asio/impl/src.hpp>

#include "net/loop.hpp"
#include "net/polled_socket.hpp"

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
      advance_clock(Clock::now());
      turn();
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
class AsioWatch final : public Watch {
 public:
  AsioWatch(AsioLoop& loop, int fd, Owner& owner) : Watch(owner), loop_(loop), fd_(fd) {
    loop_.reactor().init_task();
    if (loop_.reactor().register_descriptor(fd_, registration_) != 0) {
      signal({true, true, true});
      return;
    }
    start(Reactor::read_op);
    start(Reactor::except_op);
  }

  void expect_last_close() override { last_close_ = true; }

  void want_output() override {
    if (!std::exchange(wants_output_, true)) start(Reactor::write_op);
  }

 private:
  struct Operation : ReactorOp {
    Operation() : ReactorOp({}, attempted, abandoned) {}
    AsioWatch* watch = nullptr;
  };

  ~AsioWatch() = default;

  void start(int type) {
    operations_[type].watch = this;
    ++references_;
    starting_ = true;
    loop_.reactor().start_op(type, fd_, registration_, &operations_[type], false, true);
    starting_ = false;
  }

  static ReactorOp::status attempted(ReactorOp* base) {
    AsioWatch& self = *static_cast<Operation*>(base)->watch;
    if (!self.starting_) {
      const auto is = [&](int type) { return base == &self.operations_[type]; };
      self.signal({is(Reactor::read_op), is(Reactor::write_op), is(Reactor::except_op)});
      self.loop_.request_turn();
    }
    return ReactorOp::not_done;
  }

  static void abandoned(void*, asio::detail::operation* base, const boost::system::error_code&, std::size_t) {
    static_cast<Operation*>(base)->watch->drop_reference();
  }

  void detach() override {
    loop_.reactor().deregister_descriptor(fd_, registration_, last_close_);
    loop_.reactor().cleanup_descriptor_data(registration_);
    drop_reference();
  }

  void drop_reference() {
    if (--references_ == 0) delete this;
  }

  AsioLoop& loop_;
  Reactor::per_descriptor_data registration_ = nullptr;
  std::array<Operation, Reactor::max_ops> operations_;
  int fd_;
  std::uint8_t references_ = 1;  // the owner, and each operation that the reactor holds
  bool starting_ = false;
  bool wants_output_ = false;
  bool last_close_ = false;
};

Owned<Watch> AsioLoop::watch(int fd, Watch::Owner& owner) {
  return Owned<Watch>(new AsioWatch(*this, fd, owner));
}

}  // namespace

std::unique_ptr<Loop> make_asio_loop() {
  return std::make_unique<AsioLoop>();
}

}  // namespace ringway::net
