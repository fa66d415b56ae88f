#include "proxy/udp/flow_census.hpp"

#include <algorithm>
#include <utility>

namespace ringway::proxy {

void FlowCensus::join(std::size_t socket, std::function<void()> evict) {
  const std::lock_guard lock(mutex_);
  seats_[socket].evict = std::move(evict);
  seats_[socket].loop = &net::Loop::current();
}

void FlowCensus::leave(std::size_t socket) {
  const std::lock_guard lock(mutex_);
  seats_[socket].loop = nullptr;
  set_oldest(socket, net::Time::max());
}

void FlowCensus::trim(std::size_t socket, std::size_t limit) {
  constexpr std::size_t most_awaited = 64;  // past that, a worker that is held up is not waited for
  if (flows_ <= limit) return;
  const auto oldest_of = [](const Seat& seat) { return seat.oldest.load(std::memory_order_relaxed); };
  const std::lock_guard lock(mutex_);
  Seat& own = seats_[socket];
  while (flows_ > limit) {
    const auto oldest = std::ranges::min_element(seats_, {}, oldest_of);
    const bool has_flows = own.loop != nullptr && oldest_of(own) != net::Time::max();
    if (!has_flows || (&*oldest != &own && flows_ <= limit + most_awaited)) {
      if (oldest_of(*oldest) != net::Time::max()) ask(oldest - seats_.begin(), limit);
      return;
    }
    own.evict();
  }
}

void FlowCensus::ask(std::size_t socket, std::size_t limit) {
  Seat& seat = seats_[socket];
  if (seat.loop == nullptr || std::exchange(seat.is_asked, true)) return;
  seat.loop->post([self = shared_from_this(), socket, limit] {
    std::unique_lock lock(self->mutex_);
    self->seats_[socket].is_asked = false;
    lock.unlock();
    self->trim(socket, limit);
  });
}

}  // namespace ringway::proxy
