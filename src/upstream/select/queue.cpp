#include "upstream/select/queue.hpp"

#include "upstream/local_pool.hpp"

namespace ringway::upstream {

Ticket::Ticket(Queue& queue, const Terms& terms, net::Task& wake)
    : queue_(queue),
      terms_(terms),
      wake_(std::make_shared<net::Task*>(&wake)),
      resting_(terms.not_before > net::now()) {
  timer_.expire_at(resting_ ? std::min(terms_.not_before, terms_.deadline) : terms_.deadline);
}

Ticket::~Ticket() {
  if (const Reservation unused = leave(); unused.backend) {
    --unused.backend->in_flight;
    queue_.on_opening();
  }
}

Reservation Ticket::leave() {
  const std::lock_guard lock(queue_.line_.mutex);
  if (is_linked()) queue_.remove(*this);
  return std::exchange(reservation_, {});
}

Lease Ticket::redeem() {
  const Reservation reservation = leave();
  return reservation.backend ? queue_.pool_.redeem(reservation) : Lease();
}

void Ticket::on_time() {
  if (timer_.extend_to(terms_.deadline)) {
    queue_.serve_waiting();
    const std::lock_guard lock(queue_.line_.mutex);
    resting_ = false;
    if (is_linked()) queue_.serve(*this);
  } else {
    (*wake_)->run_this_turn();
  }
}

bool Queue::join(Ticket& ticket, std::size_t size) {
  const std::lock_guard lock(line_.mutex);
  if (line_.tickets.size() >= size) return false;
  line_.tickets.insert(ticket);
  ++line_.length;
  // A place that came free since it was refused found the queue empty, and told nobody.
  if (!ticket.resting_) serve(ticket);
  return true;
}

void Queue::run() {
  if (line_.openings == line_.openings_served) return;
  const std::lock_guard lock(line_.mutex);
  const std::uint64_t openings = line_.openings;
  const bool keys_differ = Copies::are_limited(pool_.settings()) || pool_.snapshot_->ramping;
  for (auto next = line_.tickets.begin(); next != line_.tickets.end();) {
    Ticket& ticket = *next++;
    if (ticket.resting_ || serve(ticket)) continue;
    // If one who would take any backend finds none, so will all the others.
    if (!keys_differ && ticket.terms_.tried.size() == 0 && ticket.terms_.key.pin == 0) break;
  }
  line_.openings_served = openings;
}

bool Queue::serve(Ticket& ticket) {
  ticket.reservation_ = pool_.reserve(ticket.terms_.key, ticket.terms_.tried);
  if (!ticket.reservation_.backend) return false;
  remove(ticket);
  if (&ticket.loop_ == &net::Loop::current()) {
    (*ticket.wake_)->run_this_turn();
  } else {
    ticket.loop_.post([weak = std::weak_ptr(ticket.wake_)] {
      if (const auto wake = weak.lock()) (*wake)->run_this_turn();
    });
  }
  return true;
}

void Queue::remove(Ticket& ticket) {
  line_.tickets.erase(line_.tickets.iterator_to(ticket));
  --line_.length;
}

}  // namespace ringway::upstream
