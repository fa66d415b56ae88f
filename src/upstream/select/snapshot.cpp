#include "upstream/select/snapshot.hpp"

#include <algorithm>
#include <map>

#include "ringway/analysis.hpp"

namespace ringway::upstream {
namespace {

// Enough for a figure in a log line, and quick enough for the control thread.
constexpr std::size_t samples = 20'000;

bool has_zones(const Snapshot& snapshot) {
  return !std::ranges::all_of(snapshot.roster->identities, &std::string::empty, &Backend::zone);
}

// Without arcs or slots to measure, the weights are the shares, unless zones steer a failover.
bool shares_follow_weights(const Snapshot& snapshot) {
  const auto& placement = snapshot.placement;
  return !placement || (!range_unit(*placement, *placement) && (snapshot.all_usable || !has_zones(snapshot)));
}

bool is_subset(const std::vector<bool>& part, const std::vector<bool>& whole) {
  return std::ranges::equal(part, whole, std::less_equal());
}

double shares_lost(const Snapshot& before, const Snapshot& after) {
  std::map<std::string_view, double> change;
  for (std::size_t i = 0; i < before.statuses.size(); ++i)
    change[before.roster->identities[i].name] -= before.statuses[i].share;
  for (std::size_t i = 0; i < after.statuses.size(); ++i)
    change[after.roster->identities[i].name] += after.statuses[i].share;
  double lost = 0;
  double gained = 0;
  for (const auto& entry : change) (entry.second < 0 ? lost : gained) += std::abs(entry.second);
  return std::min(std::max(lost, gained), 1.0);
}

}  // namespace

Snapshot::Snapshot(std::shared_ptr<const Roster> members, const std::optional<Placement>& base,
                   std::vector<Status> states, std::vector<bool> takes_traffic)
    : roster(std::move(members)), statuses(std::move(states)), usable(std::move(takes_traffic)) {
  all_usable = std::ranges::count(usable, false) == 0;
  if (base) placement = base->up() == usable ? *base : base->with_health(usable);
  const auto by_weight = weight_shares(roster->identities, usable);
  const auto by_keys =
      placement && !shares_follow_weights(*this) ? shares(*placement, samples).of_backend : by_weight;
  for (std::size_t i = 0; i < statuses.size(); ++i) {
    const Backend& identity = roster->identities[i];
    statuses[i].share = by_keys[i];
    statuses[i].weight_share = by_weight[i];
    ramping = ramping || statuses[i].ramp.end > net::now();
    if (by_weight[i] > 0) {
      serving.push_back(static_cast<std::uint16_t>(i));
      weight_ends.push_back(identity.weight + (weight_ends.empty() ? 0 : weight_ends.back()));
    } else if (usable[i] && identity.weight > 0) {
      reserves.push_back(static_cast<std::uint16_t>(i));
    }
  }
  if (placement) fingerprint = placement->fingerprint() >> 16;
}

std::vector<std::size_t> Snapshot::order(Position position, std::uint64_t key_hash, std::size_t count) const {
  std::vector<std::size_t> found;
  if (!placement) return found;
  std::vector<std::size_t> warming;
  std::vector<std::size_t> leaving;
  const auto append = [&](std::vector<std::size_t>& later) {
    found.insert(found.end(), later.begin(), later.end());
    later.clear();
  };
  for (Order rest = placement->order(position); found.size() < count;) {
    const auto next = rest.next();
    if (!next) break;
    const Status& status = statuses[*next];
    if (status.weight_share == 0) append(warming);
    const Claim claim = status.claim(key_hash);
    (claim == Claim::holds ? found : claim == Claim::warming ? warming : leaving).push_back(*next);
  }
  append(warming);
  append(leaving);
  found.resize(std::min(found.size(), count));
  return found;
}

double moved_between(const Snapshot& before, const Snapshot& after) {
  if (!before.placement || !after.placement) return shares_lost(before, after);
  if (before.fingerprint == after.fingerprint) return 0;
  // Where only health changed, and only one way, a minimal algorithm moves just the shares that change hands.
  const bool one_way = before.roster == after.roster &&
                       (is_subset(before.usable, after.usable) || is_subset(after.usable, before.usable));
  if (one_way && find_algorithm(after.placement->options().algorithm)->minimal)
    return shares_lost(before, after);
  return moves(*before.placement, *after.placement, samples).moved;
}

}  // namespace ringway::upstream
