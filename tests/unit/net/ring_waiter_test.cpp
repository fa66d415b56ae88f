#include "net/loop/ring_waiter.hpp"

#include <thread>

#include <doctest/doctest.h>
#include <poll.h>
#include <sys/eventfd.h>

#include "net/loop/loop.hpp"

namespace ringway::net {
namespace {

TEST_CASE("a ring's waiter wakes for every completion and at its limit, as on an old kernel too") {
  io_uring ring{};
  if (io_uring_queue_init(8, &ring, IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN) != 0) return;
  SUBCASE("with this kernel's features") {}
  SUBCASE("with those of Linux 6.1") {
    ring.features &= (IORING_FEAT_LINKED_FILE << 1) - 1;
  }
  RingWaiter waiter(ring);
  const Fd event(::eventfd(0, EFD_CLOEXEC));

  // On either side of the moment when the wait leaves the ring.
  for (auto delay = 0us; delay < 3ms; delay += 20us) {
    io_uring_prep_poll_add(io_uring_get_sqe(&ring), event.get(), POLLIN);
    const Time started = Clock::now();
    const std::jthread other([&] {
      std::this_thread::sleep_for(delay);
      ::eventfd_write(event.get(), 1);
    });
    while (io_uring_cq_ready(&ring) == 0) waiter.submit_and_wait(1, 20s);
    REQUIRE(Clock::now() - started < 20s);
    io_uring_cq_advance(&ring, 1);
    eventfd_t count = 0;
    ::eventfd_read(event.get(), &count);
  }

  int waits = 0;
  for (const Time end = Clock::now() + 50ms; Clock::now() < end; ++waits) waiter.submit_and_wait(1, 50ms);
  CHECK(waits <= 2);
  io_uring_queue_exit(&ring);
}

}  // namespace
}  // namespace ringway::net
