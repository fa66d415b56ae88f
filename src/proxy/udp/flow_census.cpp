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

void FlowCensus::make_room(std::size_t socket, std::size_t limit) {
  constexpr std::size_t most_awaited = 64;
  if (flows_ <= limit) return;
  const std::lock_guard lock(mutex_);
  trim(socket, limit);
  // A worker that is held up is not waited for, but only one flow goes out of its turn for each new one.
  if (flows_ > limit + most_awaited && seats_[socket].has_flows()) seats_[socket].evict();
}

void FlowCensus::trim(std::size_t socket, std::size_t limit) {
  while (flows_ > limit) {
    const auto oldest = std::ranges::min_element(seats_, {}, &Seat::heard);
    if (!oldest->has_flows()) return;
    if (&*oldest != &seats_[socket]) return ask(oldest - seats_.begin(), limit);
    oldest->evict();
  }
}

void FlowCensus::ask(std::size_t socket, std::size_t limit) {
  Seat& seat = seats_[socket];
  if (std::exchange(seat.is_asked, true)) return;
  seat.loop->post([self = shared_from_this(), socket, limit] {
    const std::lock_guard lock(self->mutex_);
    self->seats_[socket].is_asked = false;
    self->trim(socket, limit);
  });
}

}  // namespace ringway::proxy
