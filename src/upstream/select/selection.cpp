// Taking a permit from the backend that the walk leads to.
#include <cmath>

#include "net/random.hpp"
#include "telemetry/access_log.hpp"
#include "upstream/local_pool.hpp"
#include "upstream/moves/past.hpp"

namespace ringway::upstream {
namespace {

// Under max_load a warm backend always admits this many, so that a quiet pool keeps its affinity.
constexpr double always_admitted = 4;

bool raise_if_below(std::atomic<std::uint32_t>& count, std::uint32_t cap) {
  for (std::uint32_t held = count; held < cap;) {
    if (count.compare_exchange_weak(held, held + 1)) return true;
  }
  return false;
}

}  // namespace

class LocalPool::Taker final : public Judge {
 public:
  Taker(LocalPool& pool, const Tried& tried) : pool_(pool), tried_(tried) {}

  Answer offer(std::size_t candidate, Bound bound, Outcome reached) override {
    if (tried_.contains(pool_.backends_[candidate]->stats())) return Answer::next;
    if (!pool_.claim_place(candidate, bound)) return Answer::full;
    member = candidate;
    outcome = is_first_try() || reached == Outcome::no_key ? reached : Outcome::failover;
    return Answer::taken;
  }

  bool has_room(std::size_t candidate, Bound bound) const override {
    return pool_.backends_[candidate]->stats().in_flight < pool_.cap(candidate, bound);
  }

  bool is_first_try() const { return tried_.size() == 0; }

  std::size_t member = 0;
  Outcome outcome = Outcome::owner;

 private:
  LocalPool& pool_;
  const Tried& tried_;
};

Lease LocalPool::select(const Key& key, const Tried& tried, bool last_resorts) {
  queue_.serve_waiting();
  const Snapshot& snapshot = *snapshot_;
  const bool first_with_key = tried.size() == 0 && !key.text.empty() && key.only == 0 && snapshot.placement &&
                              snapshot.has_usable_backend();
  const auto& hot = settings().hot_keys;
  const std::size_t hot_skips = hot && first_with_key ? note_key(key, *hot) : 0;

  // The walk's first step, where nearly every request ends, without the cost of setting one up.
  if (first_with_key && snapshot.plain && !snapshot.past && hot_skips == 0 && key.pin == 0) {
    const Position position = snapshot.placement->position(key.text, key.kind);
    const std::size_t owner = snapshot.placement->owner(position).value_or(0);
    if (claim_place(owner, Bound::max_load))
      return {backends_[owner], outcome_of_first(snapshot, position, owner)};
  }
  Taker taker(*this, tried);
  return find(taker, {key, hot_skips, 0, last_resorts}) ? Lease(backends_[taker.member], taker.outcome)
                                                        : Lease();
}

bool LocalPool::find(Taker& taker, Quest quest) {
  const Weights& now = weights();
  if ((quest.key.text.empty() || !snapshot_->placement) && snapshot_->has_usable_backend())
    quest.start =
        start_without_key(taker.is_first_try() && (quest.key.pin == 0 || !is_usable(quest.key.pin)));
  const auto refusal = walk(*snapshot_, now, quest, taker);
  refusal_ = refusal.value_or(refusal_);
  return !refusal;
}

std::size_t LocalPool::start_without_key(bool first_try) {
  if (settings().balance != config::Balance::round_robin) {
    return Rotation::less_busy_of_two(weights_, [this](std::size_t place) {
      return backends_[snapshot_->serving[place]]->counters().active.value();
    });
  }
  // A retry takes no turn from the rotation, which would make a failing backend every other choice.
  return first_try ? rotation_.next_in_turn(weights_) : Rotation::at_random(weights_);
}

// Returns how many of the key's backends to pass over.
std::size_t LocalPool::note_key(const Key& key, const config::HotKeys& hot) {
  if (!sketch_) sketch_ = std::make_unique<KeySketch>();
  if (sketch_->empty()) sketch_timer_.expire_in(hot_key_window / 2);
  const std::uint64_t hash = telemetry::key_hash(key.text);
  sketch_->count(hash, key.secret ? "" : key.text);
  if (!std::ranges::binary_search(snapshot_->hot_keys, hash)) return 0;
  const auto& replicate = settings().replicate;
  return net::random_below(std::min<std::size_t>(
      {hot.spread, snapshot_->serving.size(), replicate ? replicate->copies : hot.spread}));
}

// `use` gets nothing for a copy that is full or down.
void LocalPool::claim_copies(const Key& key,
                             const std::function<void(std::optional<std::size_t>, Outcome)>& use) {
  const Snapshot& snapshot = *snapshot_;
  refusal_ = Refusal::unavailable;
  if (!snapshot.placement) return;
  const Position position = snapshot.placement->position(key.text, key.kind);
  const Copies copies(snapshot, position);
  for (const std::size_t member : copies.members()) {
    const bool may_serve = snapshot.usable[member] || snapshot.statuses[member].rank <= Rank::ejected;
    const bool claimed = may_serve && claim_place(member, Bound::max_requests);
    if (may_serve && !claimed) refusal_ = Refusal::busy;
    use(claimed ? std::optional(member) : std::nullopt, member == copies.members().front()
                                                            ? outcome_of_first(snapshot, position, member)
                                                            : Outcome::failover);
  }
}

std::vector<Lease> LocalPool::select_replicas(const Key& key) {
  queue_.serve_waiting();
  std::vector<Lease> leases;
  claim_copies(key, [&](std::optional<std::size_t> member, Outcome outcome) {
    leases.push_back(member ? Lease(backends_[*member], outcome) : Lease());
  });
  return leases;
}

Lease LocalPool::select_spare(std::size_t member) {
  LocalBackend& backend = *backends_[member];
  if (queue_.has_waiters()) return {};
  if (backend.counters().caps.shared) {
    weights();
    const bool has_share = member < snapshot_->statuses.size() && snapshot_->statuses[member].in_service;
    if (!raise_if_below(backend.stats().in_flight,
                        cap(member, has_share ? Bound::max_load : Bound::max_requests) / 2))
      return {};
  }
  return {backends_[member], Outcome::owner};
}

bool LocalPool::is_usable(std::uint64_t pin) const {
  const auto found = snapshot_->roster->by_pin.find(pin);
  return found != snapshot_->roster->by_pin.end() && snapshot_->usable[found->second];
}

std::vector<Place> LocalPool::reserve(const Key& key, const Tried& tried) {
  Taker taker(*this, tried);
  if (!find(taker, {key})) return {};
  return {hold(taker.member, taker.outcome)};
}

std::vector<Place> LocalPool::reserve_copies(const Key& key, std::size_t quorum) {
  std::vector<Place> places;
  std::size_t held = 0;
  claim_copies(key, [&](std::optional<std::size_t> member, Outcome outcome) {
    places.push_back(member ? hold(*member, outcome) : Place{});
    held += member ? 1 : 0;
  });
  if (held >= quorum) return places;
  for (const Place& place : places) {
    if (place.backend) --place.backend->in_flight;
  }
  return {};
}

// The ticket may be another worker's, which may have other caps for the moment. So a place always counts in
// `in_flight`, and the lease that takes it over keeps that count only if it should.
Place LocalPool::hold(std::size_t member, Outcome outcome) {
  if (!backends_[member]->counters().caps.shared) ++backends_[member]->stats().in_flight;
  return {member_at(*snapshot_, member).stats, outcome};
}

Lease LocalPool::redeem(const Place& place) {
  if (!place.backend) return {};
  const auto found = std::ranges::find_if(
      backends_, [&](const auto& backend) { return &backend->stats() == place.backend.get(); });
  if (found == backends_.end() || !(*found)->counters().caps.shared) --place.backend->in_flight;
  return found == backends_.end() ? Lease() : Lease(*found, place.outcome);
}

std::uint32_t LocalPool::cap(std::size_t member, Bound bound) const {
  const std::uint32_t max_requests = member_at(*snapshot_, member).max_requests;
  const std::uint32_t hard = max_requests == 0 ? UINT32_MAX : max_requests;
  const auto& max_load = settings().max_load;
  if (!max_load || bound != Bound::max_load) return hard;
  const double fair = (link_->stats->in_flight.load(std::memory_order_relaxed) + 1) * weights_.share(member);
  const double warmth = weights_.weight(member) / snapshot_->roster->identities[member].weight;
  // The small term keeps a product that is a whole number from being rounded up.
  const double soft = std::ceil(
      std::max(*max_load * fair, always_admitted * std::max(warmth, weights_.level(member))) - 1e-9);
  return std::min(hard, static_cast<std::uint32_t>(std::max(soft, 0.0)));
}

bool LocalPool::claim_place(std::size_t member, Bound bound) {
  LocalBackend& backend = *backends_[member];
  return !backend.counters().caps.shared || raise_if_below(backend.stats().in_flight, cap(member, bound));
}

}  // namespace ringway::upstream
