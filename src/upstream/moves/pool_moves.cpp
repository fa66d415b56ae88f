// A pool's part in its moves: it says what its history cannot see in the snapshots.
#include <algorithm>

#include "upstream/member.hpp"
#include "upstream/moves/history.hpp"

namespace ringway::upstream {

// Under `failover: false`, a drain or a return moves no key.
bool Pool::moves_pace_changes() const {
  const config::Pool& settings = *current_.roster->settings;
  return settings.moves && settings.moves->remembers_changes() && settings.failover && is_serving() &&
         snapshot_->placement;
}

// The move hands over the keys that a slow start would, so the ramp holds none back. It still shows the
// state.
void Pool::leave_ramps_to_move() {
  if (!moves_pace_changes()) return;
  std::map<std::string_view, const Backend*> enlisted;
  for (std::size_t i = 0; i < snapshot_->statuses.size(); ++i) {
    const Backend& identity = snapshot_->roster->identities[i];
    if (snapshot_->statuses[i].enlisted) enlisted.emplace(identity.name, &identity);
  }
  const config::Pool& settings = *current_.roster->settings;
  for (std::size_t i = 0; settings.slow_start && i < current_.members.size(); ++i) {
    const Backend& identity = current_.roster->identities[i];
    Ramp& ramp = current_.members[i]->standing->ramp;
    const auto was = enlisted.find(identity.name);
    const bool gains = was == enlisted.end() || identity.weight > was->second->weight ||
                       (was->second->backup && !identity.backup);
    if (!gains || !current_.members[i]->is_enlisted() || ramp.end <= net::now()) continue;
    ramp = Ramp::between(1, 1, net::now(), *settings.slow_start);
    move_pace_ = std::max(*settings.slow_start, settings.moves->warm.value_or(0s));
  }
}

// A backend that has been removed is still checked for as long as a move needs it.
void Pool::keep_departed(const Lineup& previous) {
  const auto& moves = current_.roster->settings->moves;
  if (!previous.roster || !moves || !moves->remembers_changes()) return;
  const bool is_listed = std::ranges::all_of(previous.roster->settings->backends, [](const auto& backend) {
    return backend.source == config::Backend::Source::address ||
           backend.source == config::Backend::Source::file;
  });
  for (std::size_t i = 0; i < previous.members.size(); ++i) {
    const std::shared_ptr<Member>& member = previous.members[i];
    if (find(member->standing->stats->name) || member->presence != Presence::present) continue;
    member->inquiry.reset();
    member->ejection_timer.cancel();
    member->condition = Condition::well;
    history_->outsiders().add({.member = previous.roster->members[i],
                               .passes_checks = [member] { return member->health.up(); },
                               .drained = member->standing->withdrawn,
                               .may_return = is_listed});
  }
}

std::vector<std::shared_ptr<const Snapshot>> Pool::stated_snapshots() const {
  std::vector<std::shared_ptr<const Snapshot>> found;
  // A reload reaches the pools one by one, so for a moment they may name each other.
  for (const config::Pool* later = current_.roster->settings.get(); later->previous;) {
    const auto known = host_.by_name.find(*later->previous);
    const auto earlier = known == host_.by_name.end() ? nullptr : known->second.lock();
    if (!earlier || earlier.get() == this || !earlier->snapshot_ || !earlier->snapshot_->placement ||
        std::ranges::count(found, earlier->snapshot_) > 0 || found.size() == most_moves - 1)
      break;
    found.insert(found.begin(), earlier->snapshot_);
    later = &earlier->snapshot_->settings();
  }
  return found;
}

void Pool::tell_successors(const Snapshot* before) {
  const auto stands_alike = [](const Snapshot::Status& a, const Snapshot::Status& b) {
    return a.healthy == b.healthy && a.enlisted == b.enlisted;
  };
  if (before != nullptr && before->roster == snapshot_->roster &&
      std::ranges::equal(before->statuses, snapshot_->statuses, stands_alike))
    return;
  std::erase_if(host_.successors, [](const auto& entry) { return entry.second.expired(); });
  for (const auto& entry : host_.successors) {
    const auto later = entry.second.lock();
    if (later.get() != this && std::ranges::count(later->stated_snapshots(), snapshot_) > 0) later->rebuild();
  }
}

void Pool::add_past(Snapshot& next, const Snapshot* before) {
  if (next.settings().previous) host_.successors[link_->name] = weak_from_this();
  history_->advance(next, {before, stated_snapshots(), std::exchange(move_pace_, std::nullopt)});
}

}  // namespace ringway::upstream
