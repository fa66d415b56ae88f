#include "upstream/moves/history.hpp"

#include <set>
#include <span>

#include "ringway/analysis.hpp"
#include "telemetry/log.hpp"
#include "upstream/select/shares.hpp"

namespace ringway::upstream {
namespace {

std::vector<bool> flags(const Snapshot& snapshot, bool Snapshot::Status::* which) {
  std::vector<bool> found;
  for (const Snapshot::Status& status : snapshot.statuses) found.push_back(status.*which);
  return found;
}

// A failure is not a move, so this takes no notice of health. `known` saves building it again.
Placement goal_of(const Snapshot& snapshot, const std::optional<Placement>& known) {
  const Placement& whole = *snapshot.tables.whole;
  if (!snapshot.settings().failover) return whole;
  std::vector<bool> enlisted = flags(snapshot, &Snapshot::Status::enlisted);
  if (enlisted == snapshot.usable) return *snapshot.placement;
  if (known && known->up() == enlisted && known->backends() == whole.backends() &&
      known->options() == whole.options())
    return *known;
  return whole.with_health(std::move(enlisted), flags(snapshot, &Snapshot::Status::held));
}

bool was_planned(const Snapshot& before, const Snapshot& next) {
  return before.tables.whole->fingerprint() != next.tables.whole->fingerprint() ||
         copies_in(before.settings()) != copies_in(next.settings()) ||
         (next.settings().failover &&
          !std::ranges::equal(before.statuses, next.statuses, {}, &Snapshot::Status::enlisted,
                              &Snapshot::Status::enlisted));
}

bool is_renamed(const Snapshot& was, const Snapshot& is, const History::Step& step) {
  const auto has_old_name = [&](const auto& stated) {
    return stated->settings().name == was.settings().name;
  };
  return was.tables.whole->fingerprint() == is.tables.whole->fingerprint() &&
         std::ranges::none_of(step.stated, has_old_name);
}

auto holders_of(const Placement& placement) {
  std::set<std::pair<std::string_view, std::uint32_t>> found;
  const std::vector<double> shares = weight_shares(placement.backends(), placement.up());
  for (std::size_t i = 0; i < shares.size(); ++i) {
    if (shares[i] > 0) found.emplace(placement.backends()[i].name, placement.backends()[i].weight);
  }
  return found;
}

}  // namespace

// Finds a former owner among the pool's members.
class History::Roll {
 public:
  explicit Roll(const Roster& roster) : roster_(roster) {
    for (MemberIndex i = 0; i < roster.members.size(); ++i) {
      by_name_.emplace(roster.identities[i].name, i);
      by_address_.emplace(address_text(*roster.members[i].endpoint), i);
    }
  }

  bool has_name(std::string_view name) const { return by_name_.contains(name); }

  // A name is one server within a pool, wherever it is. Another pool may use it for another server.
  MemberIndex find(const Roster::Member& former, bool same_pool) const {
    const std::string address = address_text(*former.endpoint);
    const auto named = by_name_.find(former.stats->name);
    if (named != by_name_.end() &&
        (same_pool || address_text(*roster_.members[named->second].endpoint) == address))
      return named->second;
    const auto found = by_address_.find(address);
    return found == by_address_.end() ? nobody : found->second;
  }

 private:
  const Roster& roster_;
  std::unordered_map<std::string_view, MemberIndex> by_name_;
  std::unordered_map<std::string, MemberIndex> by_address_;
};

void History::advance(Snapshot& next, const Step& step) {
  const config::MovePolicy policy = next.settings().moves.value_or(config::MovePolicy{});
  rotate_standby_tables(policy);
  goal_ = next.settings().moves ? std::optional(goal_of(next, goal_)) : std::nullopt;
  if (policy.remembers_changes()) {
    // Under another key, the old placements no longer say where a request went.
    const Snapshot* before = step.before;
    const bool comparable =
        before != nullptr && before->placement && before->settings().key == next.settings().key;
    if (!comparable) records_.clear();
    if (!follow_stated(step, policy) && comparable) remember(*before, next, step);
    set_times(next);
    forget_ended();
  } else {
    records_.clear();
  }
  if (records_.empty() && !policy.standby) return outsiders_.clear();

  const auto past = std::make_shared<Past>(Past{.goal = *goal_, .outdated = outdated_});
  find_owners(*past, next);
  outsiders_.review(*past, next);
  for (Record& record : records_) {
    const std::pair fingerprints(record.move.from.fingerprint(), goal_->fingerprint());
    if (record.stated && std::exchange(record.measured, fingerprints) != fingerprints)
      record.move.share = share_moved(record.move, *goal_);
    past->moves.push_back(record.move);
  }
  next.past = past;
  next.handing_over = std::ranges::any_of(past->moves, &Move::is_handing_over);
  next.plain = next.plain && !next.handing_over;
}

History::Record History::begin(const Snapshot& from, Placement placement, const config::MovePolicy& policy,
                               std::optional<Duration> pace) const {
  const Duration length = pace.value_or(policy.warm.value_or(0s));
  return {
      .move =
          {count_ + 1, std::move(placement), {}, net::now(), net::now() + length, policy.warm.has_value()},
      .roster = from.roster,
      .lasts_for_warm = length == policy.warm};
}

bool History::follow_stated(const Step& step, const config::MovePolicy& policy) {
  const auto first_remembered = std::ranges::find(records_, nullptr, &Record::stated);
  const bool remembers_any = first_remembered != records_.end();
  bool has_new = false;
  std::vector<Record> next;
  for (const auto& stated : step.stated) {
    const std::string& name = stated->settings().name;
    const auto known = std::ranges::find_if(records_, [&](const Record& one) {
      return one.move.previous == name || (one.stated && is_renamed(*one.stated, *stated, step));
    });
    if (known != records_.end()) {
      next.push_back(*known);
      next.back().move.from = goal_of(*stated, known->move.from);
    } else {
      next.push_back(begin(*stated, goal_of(*stated, {}), policy, {}));
      ++count_;
      has_new = true;
      // It states a move that is under way, whose keys must not go back and whose writes must stay known.
      if (Move& move = next.back().move; remembers_any) {
        move.start = move.handed_over = first_remembered->move.start;
        move.writes = records_.back().move.writes;
      }
    }
    next.back().move.previous = name;
    next.back().roster = stated->roster;
    next.back().stated = stated;
  }
  next.insert(next.end(), first_remembered, records_.end());
  records_ = std::move(next);
  return has_new && !remembers_any;
}

void History::remember(const Snapshot& before, const Snapshot& next, const Step& step) {
  if (!was_planned(before, next)) return;
  const Placement meant = goal_of(before, {});
  Record record = begin(before, meant, *next.settings().moves, step.pace);
  const Roll roll(*next.roster);
  for (const Roster::Member& former : before.roster->members)
    record.move.members.push_back(roll.find(former, true));
  record.move.share = share_moved(record.move, *goal_);
  // The sample can miss one backend among very many.
  const bool is_alike = holders_of(meant) == holders_of(*goal_) && read_keys_alike(meant, *goal_);
  // Zones, or the number of copies, can change a key's other replicas alone.
  const bool has_replicas = before.settings().replicate || next.settings().replicate;
  if (!meant.owner("") || (record.move.share == 0 && is_alike && !has_replicas)) return;
  // The keys of a backend that is down are warm at its stand-ins, and may be stored at either.
  if (before.settings().failover && before.has_usable_backend() && before.usable != meant.up()) {
    record.move.from = *before.placement;
    record.move.meant = meant;
  }
  for (std::size_t i = 0; before.roster == next.roster && i < next.statuses.size(); ++i) {
    if (before.statuses[i].ramp.to > 0 && next.statuses[i].ramp.to == 0) record.drained = name_at(next, i);
  }
  ++count_;
  records_.push_back(std::move(record));
}

void History::set_times(const Snapshot& next) {
  const config::MovePolicy& policy = *next.settings().moves;
  for (auto record = records_.begin(); record != records_.end(); ++record) {
    Move& move = record->move;
    // A reload or a second drain can hurry a move. Slowing it down would send keys back.
    if (record->lasts_for_warm)
      move.handed_over = std::min(move.handed_over, move.start + policy.warm.value_or(0s));
    for (std::size_t i = 0; !record->drained.empty() && i < next.statuses.size(); ++i) {
      const Ramp& ramp = next.statuses[i].ramp;
      if (ramp.to == 0 && name_at(next, i) == record->drained)
        move.handed_over = std::min(move.handed_over, ramp.end);
    }
    const Move::Phase in_motion =
        move.warms && policy.warm ? Move::Phase::warming : Move::Phase::handing_over;
    move.phase = move.handed_over > net::now() ? in_motion : Move::Phase::remembered;
    move.end = record->stated ? net::Time::max() : std::max(move.handed_over, move.start + policy.window);
    // A key that moves on before its turn stays with its first owner until its turn in the later move.
    for (Record& earlier : std::span(records_.begin(), record)) {
      if (earlier.move.handed_over > move.start)
        earlier.move.end = std::max(earlier.move.end, move.handed_over);
    }
  }
  // A move knows which owners of the earlier ones are outdated, so it must not be forgotten before them.
  net::Time last_end;
  for (Record& record : records_) {
    if (!record.stated) record.move.end = last_end = std::max(last_end, record.move.end);
  }
}

void History::forget_ended() {
  for (auto record = records_.begin(); record != records_.end();) {
    const bool is_surplus = records_.size() > most_moves;
    if (record->stated || (record->move.end > net::now() && !is_surplus)) {
      ++record;
      continue;
    }
    if (record->move.end > net::now()) {
      log::warn("pool {}: move {} ends early, because a pool remembers {} at most",
                record->roster->settings->name, record->move.number, most_moves);
    }
    record = records_.erase(record);
  }
}

void History::find_owners(Past& past, const Snapshot& next) {
  const Roster& roster = *next.roster;
  for (MemberIndex i = 0; i < roster.members.size(); ++i) {
    const Snapshot::Status& status = next.statuses[i];
    past.by_id.emplace(backend_id(roster.identities[i].name), i);
    past.reach.push_back(!status.healthy || status.silent ? Reach::none
                         : status.rank == Rank::out       ? Reach::asked
                                                          : Reach::answers);
  }
  if (records_.empty()) return;
  const Roll roll(roster);
  std::unordered_map<const Outsider*, MemberIndex> listed;
  const auto index_of = [&](const Outsider* outsider) {
    if (outsider == nullptr) return nobody;
    const auto [entry, is_new] = listed.try_emplace(outsider, roster.members.size() + past.outsiders.size());
    if (is_new) past.outsiders.push_back(outsider->member);
    past.by_id[backend_id(outsider->member.stats->name)] = entry->second;
    return entry->second;
  };
  for (Record& record : records_) {
    // A pool that only states a placement need not repeat `replicate`.
    const config::Pool& then = *record.roster->settings;
    record.move.copies = copies_in(record.stated && !then.replicate ? *roster.settings : then);
    record.move.members.clear();
    for (std::size_t i = 0; i < record.roster->members.size(); ++i) {
      const Roster::Member& former = record.roster->members[i];
      MemberIndex member = roll.find(former, !record.stated);
      if (member == nobody) {
        member = index_of(record.stated ? &outsider_for(*record.stated, i, roll)
                                        : outsiders_.find(former.stats->name));
      } else if (!record.stated) {
        // Writes were noted under the name that it had then.
        past.by_id.emplace(backend_id(former.stats->name), member);
      }
      record.move.members.push_back(member);
    }
  }
}

// The other pool checks it. This one counts its own requests there.
const Outsider& History::outsider_for(const Snapshot& stated, std::size_t member, const Roll& roll) {
  const Roster::Member& theirs = stated.roster->members[member];
  std::string name = theirs.stats->name;
  const auto is_taken = [&] {
    const Outsider* namesake = outsiders_.find(name);
    return roll.has_name(name) ||
           (namesake != nullptr && namesake->member.endpoint->address != theirs.endpoint->address &&
            std::ranges::any_of(records_, [&](const Record& other) {
              return other.stated.get() != &stated &&
                     std::ranges::count(other.roster->identities, name, &Backend::name) > 0;
            }));
  };
  while (is_taken()) name = stated.settings().name + '/' + name;
  Outsider* outsider = outsiders_.find(name);
  if (outsider == nullptr)
    outsider = &outsiders_.add({{std::make_shared<BackendStats>(name, workers_), {}}, {}});
  outsider->member.endpoint = theirs.endpoint;
  outsider->member.max_requests = theirs.max_requests;
  outsider->passes_checks = [healthy = stated.statuses[member].healthy] { return healthy; };
  outsider->may_return = true;
  return *outsider;
}

// Two tables take turns, so that a write is known for at least one window and neither fills up for good.
void History::rotate_standby_tables(const config::MovePolicy& policy) {
  if (!policy.standby) {
    outdated_ = {};
  } else if (!outdated_[0] || net::now() >= rotated_ + policy.window) {
    outdated_ = {std::make_shared<KeyTable>(), outdated_[0]};
    rotated_ = net::now();
  }
  next_rotation_ = policy.standby ? rotated_ + policy.window : net::Time::max();
}

net::Time History::next_change() const {
  net::Time next = std::min(next_rotation_, outsiders_.next_change());
  for (const Record& record : records_)
    next = std::min(next, record.move.is_handing_over() ? record.move.handed_over : record.move.end);
  return next;
}

}  // namespace ringway::upstream
