#include "upstream/select/queue.hpp"

#include "upstream/local_pool.hpp"

namespace ringway::upstream {

Ticket::Ticket(Queue& queue, const Terms& terms, net::Task& wake)
    : queue_(queue), wake_(std::make_shared<net::Task*>(&wake)), terms_(terms) {
  timer_.expire_at(std::min(terms.forgive_at, terms.deadline));
}

Ticket::~Ticket() {
  for (const Place& unused : leave()) {
    if (!unused.backend) continue;
    --unused.backend->in_flight;
    queue_.on_opening();
  }
}

std::vector<Place> Ticket::leave() {
  const std::lock_guard lock(queue_.line_.mutex);
  if (is_linked()) queue_.remove(*this);
  return std::exchange(places_, {});
}

std::vector<Lease> Ticket::redeem() {
  std::vector<Lease> leases;
  for (const Place& place : leave()) leases.push_back(queue_.pool_.redeem(place));
  return leases;
}

void Ticket::on_time() {
  if (!timer_.extend_to(terms_.deadline)) return (*wake_)->run_this_turn();
  queue_.serve_waiting();
  const std::lock_guard lock(queue_.line_.mutex);
  terms_.tried = {};
  terms_.rests = false;
  if (is_linked()) queue_.serve(*this);
}

bool Queue::join(Ticket& ticket, std::size_t size) {
  const std::lock_guard lock(line_.mutex);
  if (line_.tickets.size() >= size) return false;
  line_.tickets.insert(ticket);
  ++line_.length;
  // A place that came free since it was refused found the queue empty, and told nobody.
  serve(ticket);
  return true;
}

void Queue::on_opening(QueueLine::Opening opening) {
  if (!has_waiters()) return;
  const std::lock_guard lock(line_.mutex);
  line_.openings.push_back(std::move(opening));
  line_.has_openings = true;
  run_this_turn();
}

void Queue::run() {
  if (!line_.has_openings) return;
  const std::lock_guard lock(line_.mutex);
  const auto is_filled = [](const QueueLine::Opening& opening) {
    return opening.backend && opening.backend->in_flight >= opening.cap;
  };
  const bool keys_differ = (pool_.settings().queue && !pool_.settings().queue->overflow) ||
                           Copies::are_limited(pool_.settings()) || pool_.snapshot_->ramping ||
                           pool_.snapshot_->past;
  bool all_full = false;
  for (auto next = line_.tickets.begin();
       next != line_.tickets.end() && !std::ranges::all_of(line_.openings, is_filled);) {
    Ticket& ticket = *next++;
    // If one who would take any backend finds none, so will the others of its kind.
    const bool takes_any =
        !keys_differ && !ticket.terms_.rests && ticket.terms_.tried.size() == 0 && ticket.terms_.key.pin == 0;
    if (takes_any && all_full) continue;
    if (!serve(ticket) && takes_any) all_full = true;
  }
  line_.openings.clear();
  line_.has_openings = false;
}

bool Queue::serve(Ticket& ticket) {
  const Ticket::Terms& terms = ticket.terms_;
  if (terms.rests) return false;
  ticket.places_ = terms.quorum > 0 ? pool_.reserve_copies(terms.key, terms.quorum)
                                    : pool_.reserve(terms.key, terms.tried);
  if (ticket.places_.empty()) return false;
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
