#include "upstream/select/shares.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "placement/hash.hpp"
#include "ringway/analysis.hpp"
#include "upstream/select/walk.hpp"

namespace ringway::upstream {
namespace {

// Enough for a figure in a log line, and quick enough for the control thread.
constexpr std::size_t samples = 20'000;
// In a larger pool those samples would give each backend too few keys to count.
constexpr std::size_t most_sampled_members = 64;

std::size_t move_count(const Snapshot& snapshot) {
  return snapshot.past ? snapshot.past->moves.size() : 0;
}

// A walk can cost a pass over the pool, and another for each move, so then there are fewer.
template <class Visit>
void for_each_sample(std::size_t members, std::size_t moves, Visit visit) {
  const std::size_t count =
      std::clamp<std::size_t>(1'000'000 / (members + 1), 500, samples / 2) / std::max<std::size_t>(moves, 1);
  for (std::size_t i = 0; i < count; ++i) {
    // Scrambled, because the compatible hashes spread like keys badly.
    const std::string text = std::to_string(detail::draw(0, i + 1));
    visit(Key{text}, 1.0 / static_cast<double>(count));
  }
}

// Without arcs or slots to measure, the weights are the shares. Only where zones steer the keys of those that
// are down is there anything to sample.
std::vector<double> shares_of(const Snapshot& snapshot, const Placement& placement) {
  if (range_unit(placement, placement)) return shares(placement, samples).of_backend;
  const std::vector<Backend>& identities = snapshot.roster->identities;
  std::vector<double> live = weight_shares(identities, placement.up());
  if (!find_algorithm(placement.options().algorithm)->minimal &&
      std::ranges::any_of(snapshot.statuses, &Snapshot::Status::held))
    return shares(placement, samples).of_backend;
  if (!snapshot.zoned || std::ranges::count(placement.up(), false) == 0) return live;

  std::vector<double> own = weight_shares(identities, snapshot.tables.whole->up());
  double orphaned = 0;
  for (std::size_t i = 0; i < own.size(); ++i) {
    if (live[i] == 0) orphaned += std::exchange(own[i], 0);
  }
  const Moves change = moves(*snapshot.tables.whole, placement, samples);
  if (change.moved == 0) return live;
  for (const auto& [owners, part] : change.flows) {
    if (owners.second) own[*owners.second] += orphaned * part / change.moved;
  }
  return own;
}

std::vector<double> sampled_shares(const Snapshot& snapshot, const Weights& weights) {
  std::vector<double> found(snapshot.statuses.size());
  for_each_sample(snapshot.statuses.size(), move_count(snapshot), [&](const Key& key, double part) {
    if (const auto owner = owner_of(snapshot, weights, key); owner && *owner < found.size())
      found[*owner] += part;
  });
  return found;
}

// Takes it that the keys which a backend holds back spread over the others by their shares. Going down from
// the highest threshold, each backend's ramping part joins those that hold such keys.
std::vector<double> modelled_shares(const Snapshot& snapshot, const Weights& weights) {
  std::vector<std::uint16_t> by_level = snapshot.serving;
  std::ranges::sort(by_level, std::greater(), [&](std::size_t member) { return weights.level(member); });
  const auto kept = [&](std::size_t member) {
    const Snapshot::Status& status = snapshot.statuses[member];
    return status.ramping
               ? status.share * status.ramp.kept_weight / snapshot.roster->identities[member].weight
               : 0;
  };
  double holders = 0;
  for (const std::size_t member : by_level) holders += kept(member);

  std::vector<double> found(snapshot.statuses.size());
  double threshold = 1;
  double yield = 0;  // of one unit of share, from the keys above the threshold
  const auto descend_to = [&](double level) {
    if (holders > 0) yield += (threshold - level) / (snapshot.settings().failover ? holders : 1);
    threshold = level;
  };
  for (const std::size_t member : by_level) {
    descend_to(weights.level(member));
    const double ramping = snapshot.statuses[member].share - kept(member);
    found[member] = -ramping * yield;
    holders += ramping;
  }
  descend_to(0);
  for (const std::size_t member : by_level)
    found[member] = std::max(found[member] + snapshot.statuses[member].share * yield, 0.0);
  return found;
}

struct Moment {
  const Snapshot& snapshot;
  net::Time time;
};

double shares_lost(const Moment& before, const Moment& after) {
  std::map<std::string_view, double> change;
  for (const auto& [moment, sign] : {std::pair(before, -1), std::pair(after, 1)}) {
    const auto shares = shares_at(moment.snapshot, moment.time);
    for (std::size_t i = 0; i < shares.size(); ++i)
      change[moment.snapshot.roster->identities[i].name] += sign * shares[i];
  }
  double lost = 0;
  double gained = 0;
  for (const auto& entry : change) (entry.second < 0 ? lost : gained) += std::abs(entry.second);
  return std::min(std::max(lost, gained), 1.0);
}

double moved(const Moment& before, const Moment& after) {
  if (!before.snapshot.placement || !after.snapshot.placement) return shares_lost(before, after);
  const Weights old_weights(before.snapshot, before.time);
  const Weights weights(after.snapshot, after.time);
  double total = 0;
  for_each_sample(
      after.snapshot.statuses.size(), move_count(after.snapshot), [&](const Key& key, double part) {
        const auto from = owner_of(before.snapshot, old_weights, key);
        const auto to = owner_of(after.snapshot, weights, key);
        // A shard's keys do not move while it is away.
        const bool moves = from && to ? name_at(before.snapshot, *from) != name_at(after.snapshot, *to)
                                      : from != to && after.snapshot.settings().failover;
        if (moves) total += part;
      });
  return std::min(total, 1.0);
}

// Where only health changed, and only one way, a minimal algorithm moves just the keys of those that changed.
std::optional<double> moved_by_health(const Snapshot& before, const Snapshot& after) {
  if (before.roster != after.roster || !find_algorithm(after.placement->options().algorithm)->minimal)
    return std::nullopt;
  const bool shrinks = std::ranges::equal(after.usable, before.usable, std::less_equal());
  if (!shrinks && !std::ranges::equal(before.usable, after.usable, std::less_equal())) return std::nullopt;
  double total = 0;
  for (std::size_t i = 0; i < after.usable.size(); ++i) {
    if (before.usable[i] != after.usable[i]) total += (shrinks ? before : after).statuses[i].share;
  }
  return std::min(total, 1.0);
}

bool only_owners_serve(const Snapshot& snapshot) {
  return !snapshot.settings().failover && !snapshot.settings().replicate;
}

}  // namespace

std::vector<double> settled_shares(const Snapshot& snapshot) {
  if (!snapshot.placement) return weight_shares(snapshot.roster->identities, snapshot.usable);
  if (!only_owners_serve(snapshot)) return shares_of(snapshot, *snapshot.placement);
  std::vector<double> found = shares_of(snapshot, *snapshot.tables.whole);
  for (std::size_t i = 0; i < found.size(); ++i) {
    if (const Rank rank = snapshot.statuses[i].rank;
        rank == Rank::out || (rank == Rank::silent && !snapshot.usable[i]))
      found[i] = 0;
  }
  return found;
}

std::vector<double> shares_at(const Snapshot& snapshot, net::Time now) {
  std::vector<double> found;
  for (const Snapshot::Status& status : snapshot.statuses) found.push_back(status.share);
  if (snapshot.plain || !snapshot.has_usable_backend() ||
      (!snapshot.ramping && !snapshot.handing_over && only_owners_serve(snapshot)))
    return found;
  const Weights weights(snapshot, now);
  if (snapshot.placement)
    return found.size() <= most_sampled_members ? sampled_shares(snapshot, weights)
                                                : modelled_shares(snapshot, weights);
  for (const std::size_t member : snapshot.serving) found[member] = weights.share(member);
  return found;
}

double moved_between(const Snapshot& before, const Snapshot& after, net::Time now) {
  if (before.placement && after.placement && !before.handing_over && !after.handing_over) {
    if (only_owners_serve(before) && only_owners_serve(after)) {
      const Placement& from = *before.tables.whole;
      return from.fingerprint() == after.tables.whole->fingerprint()
                 ? 0
                 : moves(from, *after.tables.whole, samples).moved;
    }
    if (before.plain && after.plain) {
      if (before.fingerprint == after.fingerprint) return 0;
      if (const auto total = moved_by_health(before, after)) return *total;
      return moves(*before.placement, *after.placement, samples).moved;
    }
  }
  const bool ramp_has_ended = after.counted_to != before.counted_to;
  return moved({before, ramp_has_ended ? before.counted_to : now}, {after, now});
}

double still_to_move(const Snapshot& snapshot, net::Time now) {
  return snapshot.ramping || snapshot.handing_over ? moved({snapshot, now}, {snapshot, net::Time::max()}) : 0;
}

double share_moved(const Move& move, const Placement& to) {
  double total = 0;
  const bool are_related = read_keys_alike(move.from, to);
  for_each_sample(std::max(move.members.size(), to.backends().size()), 0, [&](const Key& key, double part) {
    const auto was = move.from.owner(key.text);
    // The samples have no tags or slashes, so the most that can move is found with another key.
    const auto is = are_related ? to.owner(key.text) : to.owner(std::to_string(detail::xxh3(key.text, 0)));
    if (was && move.members[*was] != is) total += part;
  });
  return std::round(total * 1e6) / 1e6;
}

}  // namespace ringway::upstream
