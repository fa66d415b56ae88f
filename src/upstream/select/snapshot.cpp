#include "upstream/select/snapshot.hpp"

#include <algorithm>

#include "ringway/analysis.hpp"
#include "upstream/moves/past.hpp"
#include "upstream/select/shares.hpp"

namespace ringway::upstream {
namespace {

std::optional<Placement> with_health(const std::optional<Placement>& whole, const Snapshot& snapshot) {
  if (!whole || snapshot.all_usable) return whole;
  std::vector<bool> held;
  for (const Snapshot::Status& status : snapshot.statuses) held.push_back(status.held);
  return whole->with_health(snapshot.usable, std::move(held));
}

bool has_ended_a_ramp(const Snapshot& snapshot) {
  const auto has_handed_over = [](const Move& move) {
    return move.is_handing_over() && move.handed_over <= net::now();
  };
  if (snapshot.handing_over && std::ranges::any_of(snapshot.past->moves, has_handed_over)) return true;
  return std::ranges::any_of(
      snapshot.statuses, [](const auto& status) { return status.ramping && status.ramp.end <= net::now(); });
}

}  // namespace

void rest_later_backups(std::span<const Backend> backends, std::vector<bool>& usable) {
  bool has_one = false;
  for (std::size_t i = 0; i < backends.size(); ++i) {
    if (backends[i].backup && backends[i].weight > 0 && usable[i]) usable[i] = !std::exchange(has_one, true);
  }
}

Snapshot::Snapshot(std::shared_ptr<const Roster> members, Tables all_up, std::vector<Status> states,
                   const Snapshot* previous)
    : roster(std::move(members)), tables(std::move(all_up)), statuses(std::move(states)) {
  const std::vector<Backend>& identities = roster->identities;
  for (std::size_t i = 0; i < statuses.size(); ++i) {
    if (identities[i].weight > 0) best = std::min(best, statuses[i].rank);
    zoned = zoned || !identities[i].zone.empty();
  }
  for (const Status& status : statuses) usable.push_back(status.rank <= best && status.rank != Rank::out);
  if (settings().use_backups == config::UseBackups::first) rest_later_backups(identities, usable);
  all_usable = std::ranges::count(usable, false) == 0;

  const bool same_table = previous != nullptr && previous->roster == roster && previous->usable == usable &&
                          std::ranges::equal(previous->statuses, statuses, {}, &Status::held, &Status::held);
  placement = same_table ? previous->placement : with_health(tables.whole, *this);
  before_raise = with_health(tables.before_raise, *this);
  if (placement) fingerprint = placement->fingerprint() >> 16;

  const auto by_weight = weight_shares(identities, usable);
  for (std::size_t i = 0; i < statuses.size(); ++i) {
    Status& status = statuses[i];
    status.in_service = by_weight[i] > 0;
    status.ramping = status.in_service && status.ramp.end > net::now();
    ramping = ramping || status.ramping;
    if (status.silent) silent.push_back(static_cast<std::uint16_t>(i));
    if (identities[i].weight > 0 && status.rank != Rank::out)
      (status.in_service ? serving : others).push_back(static_cast<std::uint16_t>(i));
  }
  if (previous != nullptr && (previous->ramping || previous->handing_over) && !has_ended_a_ramp(*previous))
    counted_to = previous->counted_to;
  plain = !ramping && (settings().failover || all_usable);

  const auto shares = settled_shares(*this);
  for (std::size_t i = 0; i < statuses.size(); ++i) statuses[i].share = shares[i];
}

}  // namespace ringway::upstream
