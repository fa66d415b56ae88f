#include <sys/socket.h>

#include "net/loop/uring_loop.hpp"

namespace ringway::net {
namespace {

// A multishot accept.
class UringIntake final : public Intake, private UringOperation, private Retirable {
 public:
  UringIntake(int listener, Owner& owner) : owner_(&owner), listener_(listener) {}

  // The kernel accepts for as long as it has somewhere to report it.
  std::size_t overshoot() const override { return UringLoop::completion_entries; }

  void start() override {
    if (std::exchange(active_, true)) return;
    cancelled_ = false;
    UringLoop::current().submit(*this, [&](io_uring_sqe& entry) {
      io_uring_prep_multishot_accept(&entry, listener_, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    });
  }

  void stop() override {
    if (active_ && !std::exchange(cancelled_, true)) UringLoop::current().cancel(*this);
  }

  void finish() override {
    for (stop(); active_; stop()) UringLoop::current().complete_some();
  }

  void dispose() override {
    owner_ = nullptr;
    stop();
    if (!active_) retire();
  }

 private:
  void complete(int result, unsigned flags) override {
    Fd connection(std::max(result, -1));
    active_ = (flags & IORING_CQE_F_MORE) != 0;
    if (owner_ == nullptr) {
      if (!active_) retire();
      return;
    }
    if (connection) owner_->on_accepted(std::move(connection));
    if (!active_) owner_->on_stopped();
  }

  Owner* owner_;
  int listener_;
  bool active_ = false;
  bool cancelled_ = false;
};

}  // namespace

Owned<Intake> UringLoop::make_intake(int listener, Intake::Owner& owner) {
  return Owned<Intake>(new UringIntake(listener, owner));
}

}  // namespace ringway::net
