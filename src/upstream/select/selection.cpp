// Choosing a backend. With a key, each policy is a way of reading that key's order.
#include <algorithm>
#include <cmath>

#include "net/random.hpp"
#include "telemetry/access_log.hpp"
#include "upstream/local_pool.hpp"

namespace ringway::upstream {
namespace {

// Under max_load a backend always admits this many, so that a quiet pool keeps its affinity.
constexpr std::uint32_t always_admitted = 4;

bool raise_if_below(std::atomic<std::uint32_t>& count, std::uint32_t cap) {
  std::uint32_t held = count.load(std::memory_order_relaxed);
  while (held < cap) {
    if (count.compare_exchange_weak(held, held + 1, std::memory_order_relaxed)) return true;
  }
  return false;
}

}  // namespace

Lease LocalPool::select(const Key& key, const Tried& tried) {
  if (!has_usable_backend()) return {};
  return key.text.empty() ? select_without_key(tried) : select_by_key(key, tried);
}

Lease LocalPool::select_by_key(const Key& key, const Tried& tried) {
  const auto& placement = snapshot_->placement;
  if (!placement) return select_without_key(tried);
  const Position position = placement->position(key.text, key.kind);
  const auto& hot = settings().hot_keys;
  const std::uint64_t hash = hot || snapshot_->ramping ? telemetry::key_hash(key.text) : 0;
  const std::size_t hot_skips = hot && tried.size() == 0 ? note_key(key, hash, *hot) : 0;

  // Nearly every request ends here, without building an order.
  if (tried.size() == 0 && hot_skips == 0 && !snapshot_->ramping) {
    const std::size_t owner = placement->owner(position).value_or(0);
    if (Lease lease = try_lease(owner, first_outcome(owner, position), Bound::max_load)) return lease;
  }
  return walk_order(position, hash, hot_skips, tried);
}

// Returns how many of the key's backends to pass over.
std::size_t LocalPool::note_key(const Key& key, std::uint64_t hash, const config::HotKeys& hot) {
  if (!sketch_) sketch_ = std::make_unique<KeySketch>();
  if (sketch_->empty()) sketch_timer_.expire_in(hot_key_window / 2);
  sketch_->count(hash, key.secret ? "" : key.text);
  if (!std::ranges::binary_search(snapshot_->hot_keys, hash)) return 0;
  return net::random_below(std::min<std::size_t>(hot.spread, snapshot_->serving.size()));
}

Lease LocalPool::walk_order(Position position, std::uint64_t hash, std::size_t hot_skips,
                            const Tried& tried) {
  const auto& placement = snapshot_->placement;
  if (!placement) return {};
  // The first walk honours every policy. If that leaves nobody, the others honour only hard limits.
  for (const Claim weakest : {Claim::holds, Claim::warming, Claim::leaving}) {
    const bool strict = weakest == Claim::holds;
    const Bound bound = strict ? Bound::max_load : Bound::max_requests;
    std::optional<Outcome> reason;
    bool passed_over = false;
    Order order = placement->order(position);
    while (const auto member = order.next()) {
      const Snapshot::Status& status = snapshot_->statuses[*member];
      // Backups stand in for backends that fail or drain, not for those that are busy.
      if (status.weight_share == 0 && passed_over) break;
      if (tried.contains(*backends_[*member])) continue;

      Outcome why_not = Outcome::overflow;
      if (const Claim claim = status.claim(hash); claim > weakest) {
        why_not = claim == Claim::leaving ? Outcome::failover : Outcome::warming;
      } else if (strict && hot_skips > 0) {
        --hot_skips;
        why_not = Outcome::hot;
      } else {
        const Outcome outcome =
            tried.size() > 0 ? Outcome::failover : reason.value_or(first_outcome(*member, position));
        if (Lease lease = try_lease(*member, outcome, bound)) return lease;
      }
      reason = reason.value_or(why_not);
      passed_over = passed_over || why_not != Outcome::failover;
    }
  }
  return {};
}

Outcome LocalPool::first_outcome(std::size_t member, Position position) const {
  const auto& placement = snapshot_->placement;
  return snapshot_->all_usable || (placement && placement->home(position) == member) ? Outcome::owner
                                                                                     : Outcome::failover;
}

std::vector<Lease> LocalPool::select_replicas(const Key& key, std::size_t count) {
  std::vector<Lease> leases;
  const auto& placement = snapshot_->placement;
  if (!placement) return leases;
  const Position position = placement->position(key.text, key.kind);
  // The set ignores load and ramps: readers and writers must agree on it.
  for (Order order = placement->order(position); leases.size() < count;) {
    const auto member = order.next();
    if (!member) break;
    leases.push_back(try_lease(*member, leases.empty() ? first_outcome(*member, position) : Outcome::failover,
                               Bound::max_requests));
  }
  return leases;
}

Lease LocalPool::select_without_key(const Tried& tried) {
  const auto& serving = snapshot_->serving;
  std::size_t start = 0;
  if (settings().balance != config::Balance::round_robin) {
    start = less_busy_of_two();
  } else {
    // A retry takes no turn from the rotation, which would make a failing backend every other choice.
    start = tried.size() == 0 ? next_in_rotation() : net::random_below(serving.size());
  }
  bool passed_over = false;
  for (const Bound bound : {Bound::max_load, Bound::max_requests}) {
    for (std::size_t step = 0; step < serving.size(); ++step) {
      const std::size_t member = serving[(start + step) % serving.size()];
      if (tried.contains(*backends_[member])) continue;
      passed_over = true;
      const Ramp& ramp = snapshot_->statuses[member].ramp;
      if (bound == Bound::max_load && snapshot_->ramping &&
          !ramp.admits(net::random_below(UINT64_MAX), net::now()))
        continue;
      if (Lease lease = try_lease(member, Outcome::no_key, bound)) return lease;
    }
  }
  if (passed_over) return {};
  for (const std::size_t member : snapshot_->reserves) {
    if (tried.contains(*backends_[member])) continue;
    if (Lease lease = try_lease(member, Outcome::no_key, Bound::max_requests)) return lease;
  }
  return {};
}

// Each gains its weight, and the richest pays the total. That spreads a heavy backend's turns out.
std::size_t LocalPool::next_in_rotation() {
  const auto& ends = snapshot_->weight_ends;
  if (ends.back() == ends.size()) return rotation_++ % ends.size();
  std::size_t richest = 0;
  for (std::size_t i = 0; i < ends.size(); ++i) {
    credits_[i] += static_cast<std::int32_t>(ends[i] - (i == 0 ? 0 : ends[i - 1]));
    if (credits_[i] > credits_[richest]) richest = i;
  }
  credits_[richest] -= static_cast<std::int32_t>(ends.back());
  return richest;
}

// Two different backends, drawn by weight. The first wins a tie, so an idle pool follows the weights.
std::size_t LocalPool::less_busy_of_two() const {
  const auto& ends = snapshot_->weight_ends;
  if (ends.size() == 1) return 0;
  const auto at = [&](std::uint64_t point) -> std::size_t {
    return std::ranges::upper_bound(ends, point) - ends.begin();
  };
  const auto weight = [&](std::size_t i) { return ends[i] - (i == 0 ? 0 : ends[i - 1]); };
  const auto active = [&](std::size_t i) {
    return backends_[snapshot_->serving[i]]->counters().active.value();
  };
  const std::size_t first = at(net::random_below(ends.back()));
  const std::size_t second = at((ends[first] + net::random_below(ends.back() - weight(first))) % ends.back());
  return active(first) * weight(second) <= active(second) * weight(first) ? first : second;
}

Lease LocalPool::try_lease(std::size_t member, Outcome outcome, Bound bound) {
  const std::uint32_t max_requests = snapshot_->roster->members[member].max_requests;
  const auto& max_load = settings().max_load;
  if (max_requests == 0 && !max_load) return {backends_[member], outcome, nullptr, nullptr};

  std::atomic<std::uint32_t>& pool_load = link_->stats->in_flight;
  std::uint32_t cap = max_requests == 0 ? UINT32_MAX : max_requests;
  if (max_load && bound == Bound::max_load) {
    const double fair =
        (pool_load.load(std::memory_order_relaxed) + 1) * snapshot_->statuses[member].weight_share;
    // The small term keeps a product that is a whole number from being rounded up.
    cap = std::min(cap,
                   std::max(static_cast<std::uint32_t>(std::ceil(*max_load * fair - 1e-9)), always_admitted));
  }
  std::atomic<std::uint32_t>& load = backends_[member]->stats().in_flight;
  if (!raise_if_below(load, cap)) return {};
  if (max_load) pool_load.fetch_add(1, std::memory_order_relaxed);
  return {backends_[member], outcome, &load, max_load ? &pool_load : nullptr};
}

}  // namespace ringway::upstream
