// Turns an algorithm's order into a key's: spread over zones, without those down, backups last.
#include "placement/state.hpp"

namespace ringway {

Order::Order(const detail::State& state, Position position) : state_(&state), position_(position) {
  enter_tier(0);
}

void Order::enter_tier(std::size_t tier) {
  const detail::LiveTier& live = state_->live[tier];
  tier_ = tier;
  remaining_ = live.up_count();
  if (live.tier->zones.empty()) {
    taken_ = live.down;
  } else {
    // Members that are down keep their turn in the rounds of zones, so health never changes the order.
    taken_ = excluded_ = {};
  }
}

std::optional<std::size_t> Order::next() {
  if (remaining_ == 0 && tier_ == 0) enter_tier(1);
  while (remaining_ > 0) {
    if (const auto backend = next_in(state_->live[tier_])) {
      --remaining_;
      return backend;
    }
  }
  return std::nullopt;
}

void Order::leave_out(const std::function<bool(std::size_t)>& unwanted) {
  const detail::LiveTier& live = state_->live[tier_];
  const std::vector<detail::Index>& backends = live.tier->backends;
  for (std::size_t member = 0; member < backends.size(); ++member) {
    if (taken_.contains(member) || live.down.contains(member) || !unwanted(backends[member])) continue;
    taken_.insert(member);
    --remaining_;
  }
  if (!live.tier->zones.empty()) excluded_ = taken_;
}

std::optional<std::size_t> Order::next_in(const detail::LiveTier& live) {
  const detail::Tier& tier = *live.tier;
  const bool zoned = !tier.zones.empty();
  if (zoned && excluded_.size() == tier.backends.size()) excluded_ = taken_;

  const detail::IndexSet& skip = zoned ? excluded_ : taken_;
  const auto position = static_cast<std::uint64_t>(position_);
  const detail::Index member =
      skip.size() == 0 ? tier.algorithm->first(position) : tier.algorithm->first_outside(position, skip);
  taken_.insert(member);
  if (zoned) {
    for (const detail::Index neighbour : tier.zones[tier.zone_of[member]]) excluded_.insert(neighbour);
  }
  if (live.down.contains(member)) return std::nullopt;
  return tier.backends[member];
}

}  // namespace ringway
