// The io_uring engine: one system call a turn submits every send and collects every receive.
#pragma once

#include <liburing.h>

#include "net/fd.hpp"
#include "net/loop/buffer_ring.hpp"
#include "net/loop/crowd.hpp"
#include "net/loop/loop.hpp"
#include "net/loop/ring_waiter.hpp"

namespace ringway::net {

/// Something in flight. It must live until its last completion.
class UringOperation {
 public:
  virtual void complete(int result, unsigned flags) = 0;

 protected:
  ~UringOperation() = default;
};

class UringLoop final : public Loop, private Watch::Owner {
 public:
  static constexpr unsigned completion_entries = 8192;

  UringLoop();
  ~UringLoop() override;

  static UringLoop& current() { return static_cast<UringLoop&>(Loop::current()); }

  void run() override;
  Owned<Watch> watch(int fd, Watch::Owner& owner) override;
  Owned<Socket> make_socket() override;
  Owned<Intake> make_intake(int listener, Intake::Owner& owner) override;

  /// Fills an entry with `prepare`. It goes to the kernel at the end of the turn.
  void submit(UringOperation& operation, auto prepare) {
    io_uring_sqe& entry = next_entry();
    prepare(entry);
    io_uring_sqe_set_data(&entry, &operation);
    ++in_flight_;
  }
  void cancel(UringOperation& operation);
  /// Waits for a completion, and runs all that there are. Not for use inside a stream's callback.
  void complete_some();

  BufferRing& buffers() { return buffers_; }
  Crowd& crowd() { return crowd_; }

 private:
  struct Ring : io_uring {
    Ring();
    Ring(const Ring&) = delete;
    ~Ring() { io_uring_queue_exit(this); }
  };

  io_uring_sqe& next_entry();
  void exchange(bool wait);
  void complete_all();
  void wake() override;
  void on_ready(Watch::Ready ready) override;

  Ring ring_;
  BufferRing buffers_{ring_};
  RingWaiter waiter_{ring_};
  Crowd crowd_;
  std::size_t in_flight_ = 0;
  Fd wake_fd_;
  Owned<Watch> wake_watch_;
};

}  // namespace ringway::net
