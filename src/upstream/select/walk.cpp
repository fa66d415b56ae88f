#include "upstream/select/walk.hpp"

#include "net/random.hpp"
#include "placement/hash.hpp"
#include "upstream/select/passage.hpp"

namespace ringway::upstream {
namespace {

// A backend's claim to one key while its keys are on the move.
enum class Claim : std::uint8_t {
  holds,
  warming,   // not this key's yet, but still ahead of a backup
  draining,  // no longer this key's
};

// Each step along an order can cost a pass over the pool. After this many, all misfits are dropped in one.
constexpr std::size_t most_single_steps = 3;

double unit_interval(std::uint64_t bits) {
  return static_cast<double>(bits >> 11) * 0x1p-53;
}

// A key's order, or a list that starts anywhere and wraps around.
class Candidates {
 public:
  Candidates(const Placement& placement, Position position) : order_(placement.order(position)) {}
  Candidates(std::span<const std::uint16_t> list, std::size_t start) : list_(list), start_(start) {}

  std::optional<std::size_t> next() {
    if (order_) return order_->next();
    return step_ < list_.size() ? std::optional<std::size_t>(list_[(start_ + step_++) % list_.size()])
                                : std::nullopt;
  }

  void leave_out(const std::function<bool(std::size_t)>& unwanted) {
    if (order_) order_->leave_out(unwanted);
  }

 private:
  std::optional<Order> order_;
  std::span<const std::uint16_t> list_;
  std::size_t start_ = 0;
  std::size_t step_ = 0;
};

class Walk {
 public:
  Walk(const Snapshot& snapshot, const Weights& weights, const Quest& quest, Judge& judge)
      : snapshot_(snapshot), weights_(weights), quest_(quest), judge_(judge), hot_skips_(quest.hot_skips) {
    if (!snapshot.placement || quest.key.text.empty()) {
      if (snapshot.ramping) threshold_ = unit_interval(net::random_below(UINT64_MAX));
      return;
    }
    position_ = snapshot.placement->position(quest.key.text, quest.key.kind);
    // From the position and not the text, so that keys with one hash tag move together.
    threshold_ = unit_interval(detail::draw(static_cast<std::uint64_t>(*position_), 0x72616D70));
    if (snapshot.before_raise) former_owner_ = snapshot.before_raise->owner(*position_);
    if (Copies::are_limited(snapshot.settings())) copies_.emplace(snapshot, *position_);
    if (snapshot.past && quest.key.access == Access::read)
      passage_.emplace(snapshot, quest.key, weights.time());
  }

  std::optional<Refusal> run() {
    if (quest_.key.pin != 0 && (position_ || snapshot_.settings().backend_cookie) && ask_pinned())
      return std::nullopt;
    // A session would rather wait for its backend than be served by one that does not know it.
    if (busy_ && snapshot_.settings().queue) return Refusal::busy;
    if (ask_holder() || ask_serving() || ask_backups() || ask_draining() || ask_last_resorts())
      return std::nullopt;
    return busy_ ? Refusal::busy : Refusal::unavailable;
  }

 private:
  bool ask_pinned() {
    const auto pinned = pinned_member();
    if (!pinned) {
      detour_ = Outcome::failover;
      return false;
    }
    const std::size_t member = *pinned;
    if (!snapshot_.settings().failover) copies_.emplace(member);
    if (snapshot_.usable[member] && claim(member) != Claim::draining &&
        offer(member, Bound::max_requests, Outcome::owner) == Judge::Answer::taken)
      return true;
    detour_ = detour_.value_or(Outcome::failover);
    hot_skips_ = 0;
    return false;
  }

  std::optional<std::size_t> pinned_member() const {
    if (quest_.key.pin == pin_to_owner && position_)
      return owner_of(snapshot_, weights_,
                      {.text = quest_.key.text, .kind = quest_.key.kind, .access = Access::write});
    const auto found = snapshot_.roster->by_pin.find(quest_.key.pin);
    return found == snapshot_.roster->by_pin.end() ? std::nullopt : std::optional<std::size_t>(found->second);
  }

  // While a key is on the move, a former owner comes before its whole order.
  bool ask_holder() {
    const MemberIndex holder = passage_ ? passage_->holder() : nobody;
    if (holder == nobody) return false;
    if (passage_->owner() != nobody)
      judge_.on_passed(passage_->owner(),
                       passage_->is_outdated(passage_->owner()) ? Reason::outdated : Reason::moving);
    if (hot_skips_ > 0) {
      --hot_skips_;
      skipped_holder_ = holder;
      pass(holder, Reason::hot);
      return false;
    }
    // One that has left has no share to measure its load by.
    const bool has_share = holder < snapshot_.statuses.size() && status(holder).in_service;
    const Bound bound = has_share && snapshot_.settings().max_load ? Bound::max_load : Bound::max_requests;
    return offer(holder, bound, Outcome::previous) == Judge::Answer::taken;
  }

  bool ask_serving() {
    for (const Bound bound : {Bound::max_load, Bound::max_requests}) {
      if (bound == Bound::max_load && !snapshot_.settings().max_load) continue;
      const bool spreads = hot_skips_ > 0 || skipped_holder_ != nobody;
      if (ask_by_claim(Claim::holds, bound)) return true;
      // Those that were skipped to spread a hot key may be the only ones with room.
      hot_skips_ = 0;
      skipped_holder_ = nobody;
      if (spreads && ask_by_claim(Claim::holds, bound)) return true;
      if (snapshot_.ramping && ask_by_claim(Claim::warming, bound)) return true;
    }
    return false;
  }

  // Backups stand in for backends that fail or drain, not for those that are busy.
  bool ask_backups() {
    const auto is_idle = [&](std::size_t member) {
      return snapshot_.usable[member] && !status(member).in_service;
    };
    return !busy_ && !snapshot_.others.empty() &&
           ask(candidates(snapshot_.placement, snapshot_.others), is_idle, Bound::max_requests);
  }

  // Under `failover: false` a drain is the only way to take a shard out, and that must keep its keys away.
  bool ask_draining() {
    return snapshot_.ramping && snapshot_.settings().failover &&
           ask_by_claim(Claim::draining, Bound::max_requests);
  }

  bool ask_last_resorts() {
    if (!quest_.last_resorts || snapshot_.others.empty()) return false;
    for (const Rank rank : {Rank::leaving, Rank::ejected, Rank::silent, Rank::down, Rank::down_and_ejected}) {
      // These are no help against a crowd. One that fails at once would even empty the queue, as it always
      // has room.
      if (busy_ && rank >= (snapshot_.settings().queue ? Rank::ejected : Rank::silent)) return false;
      // A shard that is frozen is down, and waiting in the queue is better than waiting for it.
      if (rank == Rank::silent && (!snapshot_.settings().failover || snapshot_.settings().queue)) continue;
      const auto has_rank = [&](std::size_t member) { return status(member).rank == rank; };
      if (rank <= snapshot_.best || std::ranges::none_of(snapshot_.others, has_rank)) continue;
      if (ask(candidates(snapshot_.tables.whole, snapshot_.others), has_rank, Bound::max_requests))
        return true;
    }
    return false;
  }

  bool ask_by_claim(Claim wanted, Bound bound) {
    const auto has_claim = [&](std::size_t member) {
      return status(member).in_service && claim(member) == wanted;
    };
    return ask(candidates(snapshot_.placement, snapshot_.serving), has_claim, bound);
  }

  Candidates candidates(const std::optional<Placement>& placement,
                        std::span<const std::uint16_t> without_key) const {
    if (copies_) return {copies_->members(), 0};
    return position_ ? Candidates(*placement, *position_) : Candidates(without_key, quest_.start);
  }

  template <class Wanted>
  bool ask(Candidates candidates, Wanted wanted, Bound bound) {
    std::size_t misfits = 0;
    std::size_t full = 0;
    while (const auto member = waits_for_one_ ? std::nullopt : candidates.next()) {
      if (!wanted(*member)) {
        if (const Claim own = claim(*member); own != Claim::holds)
          pass(*member, own == Claim::warming ? Reason::warming : Reason::draining);
        // With zones, stepping past a backend leads to another zone. That is where its keys are if it has
        // been down, but not if it is new.
        if (!snapshot_.zoned || status(*member).ramp.joins || ++misfits > most_single_steps)
          candidates.leave_out([&](std::size_t other) { return !wanted(other); });
      } else if (passage_ && passage_->is_outdated(static_cast<MemberIndex>(*member))) {
        pass(*member, Reason::outdated);
      } else if (*member == skipped_holder_) {
        continue;
      } else if (hot_skips_ > 0) {
        --hot_skips_;
        pass(*member, Reason::hot);
      } else if (const auto answer = offer(*member, bound, outcome(*member));
                 answer == Judge::Answer::taken) {
        return true;
      } else if (answer == Judge::Answer::full && ++full > most_single_steps) {
        candidates.leave_out([&](std::size_t other) { return !judge_.has_room(other, bound); });
      }
    }
    return false;
  }

  Judge::Answer offer(std::size_t member, Bound bound, Outcome outcome) {
    const Judge::Answer answer = judge_.offer(member, bound, outcome);
    if (answer != Judge::Answer::full) return answer;
    busy_ = true;
    const auto& queue = snapshot_.settings().queue;
    waits_for_one_ = position_ && queue && !queue->overflow && !judge_.has_room(member, Bound::max_requests);
    pass(member, bound == Bound::max_load ? Reason::over_max_load : Reason::at_max_requests);
    return answer;
  }

  void pass(std::size_t member, Reason reason) {
    // In the order of Reason.
    constexpr std::array outcomes{Outcome::warming,  Outcome::failover, Outcome::hot,     Outcome::overflow,
                                  Outcome::overflow, Outcome::previous, Outcome::failover};
    detour_ = detour_.value_or(outcomes[static_cast<std::size_t>(reason)]);
    judge_.on_passed(member, reason);
  }

  Claim claim(std::size_t member) const {
    const Snapshot::Status& own = status(member);
    if (!own.ramping || threshold_ < weights_.level(member)) return Claim::holds;
    // Without a key, the weights have had their say in where the walk starts.
    if (position_ ? own.ramp.kept_weight > 0 && member == former_owner_
                  : member == snapshot_.serving[quest_.start])
      return Claim::holds;
    return own.ramp.to == 0 ? Claim::draining : Claim::warming;
  }

  Outcome outcome(std::size_t member) const {
    if (!position_) return Outcome::no_key;
    return detour_ ? *detour_ : outcome_of_first(snapshot_, *position_, member);
  }

  const Snapshot::Status& status(std::size_t member) const { return snapshot_.statuses[member]; }

  const Snapshot& snapshot_;
  const Weights& weights_;
  const Quest& quest_;
  Judge& judge_;
  std::optional<Position> position_;
  double threshold_ = 0;  // the key's fixed place in every ramp
  std::optional<std::size_t> former_owner_;
  std::optional<Copies> copies_;
  std::optional<Passage> passage_;
  MemberIndex skipped_holder_ = nobody;  // to spread a hot key
  std::optional<Outcome> detour_;        // the first reason not to be at the owner
  std::size_t hot_skips_;
  bool busy_ = false;
  bool waits_for_one_ = false;  // the backend that is full, and no other
};

class Scribe final : public Judge {
 public:
  explicit Scribe(std::size_t count) : count_(count) {}

  Answer offer(std::size_t member, Bound, Outcome) override {
    if (std::ranges::count(found.order, member) == 0) found.order.push_back(member);
    return found.order.size() == count_ ? Answer::taken : Answer::next;
  }

  void on_passed(std::size_t member, Reason reason) override {
    if (found.order.empty() && std::ranges::count(found.passed, std::pair(member, reason)) == 0)
      found.passed.emplace_back(member, reason);
  }

  Itinerary found;

 private:
  std::size_t count_;
};

// A move may end while a request goes from one of its owners to the next.
MemberIndex reachable_member(const Snapshot& snapshot, std::uint32_t id) {
  const std::vector<Backend>& identities = snapshot.roster->identities;
  MemberIndex member = snapshot.past ? snapshot.past->member_by_id(id) : nobody;
  for (MemberIndex i = 0; !snapshot.past && i < identities.size(); ++i) {
    if (backend_id(identities[i].name) == id) member = i;
  }
  if (member == nobody || (member < identities.size() && snapshot.usable[member])) return member;
  return snapshot.past && snapshot.past->reach[member] != Reach::none ? member : nobody;
}

std::optional<Refusal> ask_only(const Snapshot& snapshot, std::uint32_t id, Judge& judge) {
  const MemberIndex member = reachable_member(snapshot, id);
  if (member == nobody) return Refusal::unavailable;
  const Judge::Answer answer = judge.offer(member, Bound::max_requests, Outcome::previous);
  if (answer == Judge::Answer::taken) return std::nullopt;
  return answer == Judge::Answer::full ? Refusal::busy : Refusal::unavailable;
}

struct FirstTaker final : Judge {
  Answer offer(std::size_t member, Bound, Outcome) override {
    taken = member;
    return Answer::taken;
  }

  std::optional<std::size_t> taken;
};

}  // namespace

Copies::Copies(const Snapshot& snapshot, Position position) {
  const config::Pool& settings = snapshot.settings();
  const std::size_t count = settings.replicate ? settings.replicate->copies : 1;
  const auto fill = [&](Order order, const std::function<bool(std::size_t)>& unwanted) {
    while (size_ < count) {
      const auto member = order.next();
      if (!member) return;
      if (unwanted && unwanted(*member)) {
        order.leave_out(unwanted);
      } else {
        add(*member);
      }
    }
  };
  if (!settings.failover) {
    fill(snapshot.tables.whole->order(position), nullptr);
    return;
  }
  fill(snapshot.placement->order(position), nullptr);
  // An ejection must not cost a quorum that the backend could still give.
  if (size_ < count && !snapshot.others.empty()) {
    fill(snapshot.tables.whole->order(position), [&](std::size_t member) {
      return snapshot.usable[member] || snapshot.statuses[member].rank > Rank::ejected;
    });
  }
}

Outcome outcome_of_first(const Snapshot& snapshot, Position position, std::size_t member) {
  return snapshot.all_usable || snapshot.placement->home(position) == member ? Outcome::owner
                                                                             : Outcome::failover;
}

std::optional<Refusal> walk(const Snapshot& snapshot, const Weights& weights, const Quest& quest,
                            Judge& judge) {
  if (quest.key.only != 0) return ask_only(snapshot, quest.key.only, judge);
  if (!snapshot.has_usable_backend() && !snapshot.handing_over) return Refusal::unavailable;
  return Walk(snapshot, weights, quest, judge).run();
}

Itinerary itinerary(const Snapshot& snapshot, const Weights& weights, const Key& key, std::size_t count) {
  Scribe scribe(count);
  walk(snapshot, weights, {key}, scribe);
  return std::move(scribe.found);
}

std::optional<std::size_t> owner_of(const Snapshot& snapshot, const Weights& weights, const Key& key) {
  FirstTaker judge;
  walk(snapshot, weights, {key}, judge);
  return judge.taken;
}

}  // namespace ringway::upstream
