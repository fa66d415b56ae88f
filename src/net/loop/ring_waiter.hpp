// Waiting for io_uring's completions without counting as blocked on I/O. Linux shows the core of a thread
// that waits in a ring as iowait, which makes an idle proxy look like a host with a slow disk.
#pragma once

#include <chrono>

#include <liburing.h>

#include "net/fd.hpp"

namespace ringway::net {

class RingWaiter {
 public:
  /// Throws std::system_error.
  explicit RingWaiter(io_uring& ring);

  /// Submits what is queued. Returns at the latest when `count` completions are ready or `limit` has passed.
  void submit_and_wait(unsigned count, std::chrono::nanoseconds limit);

 private:
  void wait_in_ring(unsigned count, std::chrono::nanoseconds limit);
  void wait_for_bell(std::chrono::nanoseconds limit);

  io_uring& ring_;
  Fd bell_;  // an eventfd, only where the kernel cannot be told that the wait is not for I/O
};

}  // namespace ringway::net
