// The io_uring engine: one system call a turn submits every send and collects every receive.
#pragma once

#include <liburing.h>

#include "net/fd.hpp"
#include "net/loop.hpp"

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
  static constexpr int buffer_group = 0;

  UringLoop();
  ~UringLoop() override;

  static UringLoop& current() { return static_cast<UringLoop&>(Loop::current()); }

  void run() override;
  Owned<Watch> watch(int fd, Watch::Owner& owner) override;
  Owned<Socket> make_socket() override;

  /// Fills an entry with `prepare`. It goes to the kernel at the end of the turn.
  void submit(UringOperation& operation, auto prepare) {
    io_uring_sqe& entry = next_entry();
    prepare(entry);
    io_uring_sqe_set_data(&entry, &operation);
    ++in_flight_;
  }
  void cancel(UringOperation& operation);

  /// The buffer that the kernel chose for a receive. It is reused once complete() returns.
  std::string_view received(int result, unsigned flags) const;

 private:
  struct Ring : io_uring {
    Ring();
    Ring(const Ring&) = delete;
    ~Ring() { io_uring_queue_exit(this); }
  };

  struct Unmap {
    std::size_t size;
    void operator()(void* memory) const;
  };
  using Mapping = std::unique_ptr<void, Unmap>;

  static Mapping map(std::size_t size);
  void provide_buffer(unsigned id);
  io_uring_sqe& next_entry();
  void exchange(bool wait);
  void complete_all();
  void wake() override;
  void on_ready(Watch::Ready ready) override;

  Mapping buffer_ring_;
  Mapping buffers_;
  Ring ring_;
  std::size_t in_flight_ = 0;
  Fd wake_fd_;
  Owned<Watch> wake_watch_;
};

}  // namespace ringway::net
