#include "net/loop/ring_waiter.hpp"

#include <csignal>
#include <cstdint>

#include <poll.h>
#include <sys/eventfd.h>

#include "base/time.hpp"

namespace ringway::net {
namespace {

// IORING_FEAT_NO_IOWAIT and IORING_ENTER_NO_IOWAIT of Linux 6.15, which older headers lack.
constexpr unsigned feature_no_iowait = 1U << 17;
constexpr unsigned enter_no_iowait = 1U << 7;

// Before 6.15, a wait that lasts longer goes on outside the ring. A busy thread never pays for that.
constexpr std::chrono::nanoseconds longest_iowait = 1ms;

}  // namespace

RingWaiter::RingWaiter(io_uring& ring) : ring_(ring) {
  if ((ring.features & feature_no_iowait) != 0) return;
  // Polling the ring itself would miss work that the kernel defers until it is asked for.
  bell_ = Fd(check(::eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd"));
  if (const int result = io_uring_register_eventfd(&ring_, bell_.get()); result < 0)
    throw std::system_error(system_error(-result), "io_uring_register");
  io_uring_cq_eventfd_toggle(&ring_, false);
}

void RingWaiter::submit_and_wait(unsigned count, std::chrono::nanoseconds limit) {
  if (!bell_ || limit <= longest_iowait) return wait_in_ring(count, limit);
  wait_in_ring(count, longest_iowait);
  if (io_uring_cq_ready(&ring_) == 0 && io_uring_sq_ready(&ring_) == 0) wait_for_bell(limit - longest_iowait);
}

// What io_uring_submit_and_wait_timeout() does, which takes no flags.
void RingWaiter::wait_in_ring(unsigned count, std::chrono::nanoseconds limit) {
  ring_.sq.sqe_head = ring_.sq.sqe_tail;
  io_uring_smp_store_release(ring_.sq.ktail, ring_.sq.sqe_tail);
  const __kernel_timespec timeout{limit / 1s, (limit % 1s).count()};
  io_uring_getevents_arg argument{.ts = reinterpret_cast<std::uintptr_t>(&timeout)};
  const unsigned flags = IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG | (bell_ ? 0 : enter_no_iowait);
  io_uring_enter2(static_cast<unsigned>(ring_.ring_fd), io_uring_sq_ready(&ring_), count, flags,
                  reinterpret_cast<sigset_t*>(&argument), sizeof argument);
}

void RingWaiter::wait_for_bell(std::chrono::nanoseconds limit) {
  io_uring_cq_eventfd_toggle(&ring_, true);
  // Whatever came before that rang no bell.
  io_uring_get_events(&ring_);
  if (io_uring_cq_ready(&ring_) == 0) {
    pollfd bell{bell_.get(), POLLIN, 0};
    const timespec timeout{limit / 1s, (limit % 1s).count()};
    ::ppoll(&bell, 1, &timeout, nullptr);
  }
  io_uring_cq_eventfd_toggle(&ring_, false);
  eventfd_t rings = 0;
  ::eventfd_read(bell_.get(), &rings);
  io_uring_get_events(&ring_);
}

}  // namespace ringway::net
