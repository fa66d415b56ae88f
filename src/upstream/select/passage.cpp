#include "upstream/select/passage.hpp"

#include <algorithm>
#include <span>

#include "placement/hash.hpp"

namespace ringway::upstream {
namespace {

void add_once(std::vector<MemberIndex>& members, MemberIndex member) {
  if (member != nobody && std::ranges::count(members, member) == 0) members.push_back(member);
}

}  // namespace

std::uint64_t stand_in_id(std::uint64_t key_id, std::size_t place) {
  return detail::draw(key_id, 16 + place);
}

std::uint64_t replica_id(std::uint64_t write_id, std::size_t place) {
  return detail::draw(write_id, 32 + place);
}

Passage::Passage(const Snapshot& snapshot, const Key& key, net::Time now)
    : snapshot_(snapshot),
      past_(*snapshot.past),
      now_(now),
      count_(past_.moves.size()),
      key_id_(table_id(key.text)),
      url_id_(detail::draw(key_id_ ^ key.resource, 1)),
      path_id_(detail::draw(key_id_ ^ (key.resource & path_bits), 2)) {
  for (std::size_t era = 0; era <= count_; ++era) {
    const Placement& placement = era < count_ ? past_.moves[era].from : past_.goal;
    positions_[era] = placement.position(key.text, key.kind);
    const auto found = static_cast<MemberIndex>(placement.owner(positions_[era]).value_or(nobody));
    owners_[era] = era < count_ && found != nobody ? past_.moves[era].members[found] : found;
  }
  meant_ = owners_;
  for (std::size_t era = 0; era < count_; ++era) {
    const Move& move = past_.moves[era];
    if (const auto meant = move.meant ? move.meant->owner(positions_[era]) : std::nullopt)
      meant_[era] = move.members[*meant];
  }
  if (key.pin != 0) find_pinned_owners(past_.member_by_id(static_cast<std::uint32_t>(key.pin)));
  key_write_ = find_write(key_id_);
  url_write_ = find_write(url_id_);
  if (const Write under_path = key_write_.outdates ? find_write(path_id_) : Write{};
      under_path.era > url_write_.era)
    url_write_ = under_path;
  // It may be back where it began, and have been written while it was away.
  has_moved_ = key_write_.outdates;
  for (std::size_t era = 0; era < count_; ++era)
    has_moved_ = has_moved_ || owners_[era] != owner() || meant_[era] != owner() ||
                 !std::ranges::is_permutation(replicas(era), replicas(count_));
  if (past_.outdated[0]) missed_ = {find_missed(pair_ids()[0]), find_missed(pair_ids()[1])};
}

std::array<std::uint64_t, 2> Passage::pair_ids() const {
  return {detail::draw(url_id_, 1), url_id_};
}

// A pinned session has been at its backend whatever the placement, and moves only when that leaves.
void Passage::find_pinned_owners(MemberIndex pinned) {
  if (pinned == nobody) return;
  if (pinned < snapshot_.statuses.size() && snapshot_.statuses[pinned].enlisted) owners_.fill(pinned);
  for (std::size_t era = 0; owner() != pinned && era < count_; ++era) {
    const Move& move = past_.moves[era];
    const auto place =
        static_cast<std::size_t>(std::ranges::find(move.members, pinned) - move.members.begin());
    owners_[era] = place < move.members.size() && move.from.up()[place] ? pinned : owner();
  }
  meant_ = owners_;
}

// Empty where a key has no copies but its owner's.
std::vector<MemberIndex> Passage::replicas(std::size_t era) const {
  const Move* move = era < count_ ? &past_.moves[era] : nullptr;
  const std::uint32_t copies = move != nullptr ? move->copies : copies_in(snapshot_.settings());
  std::vector<MemberIndex> found;
  if (copies == 1) return found;
  Order order = (move != nullptr ? move->from : past_.goal).order(positions_[era]);
  for (std::uint32_t copy = 0; copy < copies; ++copy) {
    if (const auto next = order.next())
      add_once(found, move != nullptr ? move->members[*next] : static_cast<MemberIndex>(*next));
  }
  return found;
}

bool Passage::is_replica(MemberIndex member, std::size_t era) const {
  return std::ranges::count(replicas(era), member) > 0;
}

Passage::Write Passage::find_write(std::uint64_t id) {
  for (std::size_t era = count_; era > 0; --era) {
    const KeyTable& writes = *past_.moves[era - 1].writes;
    const auto noted = writes.find(id);
    if (!noted) {
      unsure_era_ = std::max(unsure_era_, era);
    } else if (*noted != 0) {
      if (*noted == deleted_everywhere) return {era};
      Write write{era, past_.member_by_id(*noted | by_stand_in), true, (*noted & by_stand_in) == 0};
      for (std::size_t place = 0; place < most_replicas; ++place) {
        const std::uint32_t replica = writes.find(replica_id(id, place)).value_or(0);
        if (replica == 0) break;
        add_once(write.replicas, past_.member_by_id(replica));
      }
      return write;
    }
  }
  return {};
}

Passage::Missed Passage::find_missed(std::uint64_t id) {
  for (const auto& table : past_.outdated) {
    const auto noted = table ? table->find(id) : 0;
    standby_is_unsure_ = standby_is_unsure_ || !noted;
    if (noted.value_or(0) == 0) continue;
    if (*noted == nobody_outdated) break;
    return {past_.member_by_id(*noted | in_doubt), (*noted & in_doubt) != 0};
  }
  return {};
}

std::vector<MemberIndex> Passage::stand_ins() const {
  std::vector<MemberIndex> found;
  for (const Move& move : std::span(past_.moves).first(key_write_.era)) {
    for (std::size_t place = 0; place < most_stand_ins; ++place) {
      const std::uint32_t id = move.writes->find(stand_in_id(key_id_, place)).value_or(0);
      if (id == 0) break;
      add_once(found, past_.member_by_id(id));
    }
  }
  return found;
}

// A method that is not replicated is taken to leave the replicas alike, as in a settled pool.
bool Passage::has_taken(MemberIndex member, const Write& write) const {
  if (member == write.writer) return true;
  return write.replicas.empty() ? is_replica(member, write.era)
                                : std::ranges::count(write.replicas, member) > 0;
}

MemberIndex Passage::answering_taker(const Write& write) const {
  const auto answers = [&](MemberIndex member) { return reach(member) == Reach::answers; };
  const auto other = std::ranges::find_if(write.replicas, answers);
  return answers(write.writer) || other == write.replicas.end() ? write.writer : *other;
}

bool Passage::is_outdated_by(const Write& write, MemberIndex member) const {
  if (!write.outdates || has_taken(member, write)) return false;
  if (is_replica(member, write.era)) return true;
  for (std::size_t era = 0; era < write.era + (write.missed_owner ? 1 : 0); ++era) {
    if (member == owners_[era] || member == meant_[era] || is_replica(member, era)) return true;
  }
  return std::ranges::count(stand_ins(), member) > 0;
}

bool Passage::is_outdated(MemberIndex member) const {
  if (member == nobody) return false;
  const bool was_missed = std::ranges::count(missed_, member, &Missed::member) > 0;
  return (was_missed && !is_replica(member)) || is_outdated_by(deciding_write(), member);
}

// A write may have ended at a stand-in, which is then where the key has been.
MemberIndex Passage::owner_since(const Write& write, std::size_t era) const {
  return era == write.era && write.missed_owner ? write.writer : owners_[era];
}

MemberIndex Passage::holder() const {
  if (!has_moved_) return nobody;
  const Write& write = deciding_write();
  MemberIndex found = nobody;
  net::Time turn = net::Time::min();
  for (std::size_t era = first_unwritten_era(); snapshot_.handing_over && era < count_; ++era) {
    if (owner_since(write, era) == owners_[era + 1]) continue;
    // If the key moves on before its turn, the owner in between never gets it.
    if (turn <= past_.moves[era].start) found = owner_since(write, era);
    turn = past_.moves[era].turn_of(positions_[era]);
  }
  if (now_ >= turn) found = nobody;
  // A key stays with its last write rather than go to a backend that holds what came before.
  if (is_outdated(found) || is_outdated(owner())) found = answering_taker(write);
  return found != owner() && reach(found) == Reach::answers && !is_outdated(found) ? found : nobody;
}

MemberIndex Passage::standby() const {
  if (!past_.outdated[0]) return nobody;
  for (Order order = past_.goal.order(positions_[count_]); const auto next = order.next();) {
    if (*next != owner()) return static_cast<MemberIndex>(*next);
  }
  return nobody;
}

bool Passage::may_copy_to(MemberIndex member) const {
  return reach(member) == Reach::answers && !is_outdated(member) &&
         (member == owner() || !standby_is_unsure_);
}

bool Passage::may_be_asked(MemberIndex member, const Write& write) const {
  const auto was_missed = [&](const Missed& missed) { return missed.member == member && missed.is_certain; };
  return reach(member) != Reach::none && std::ranges::none_of(missed_, was_missed) &&
         !is_outdated_by(write, member);
}

std::vector<MemberIndex> Passage::sources_since(std::size_t first, const Write& write) const {
  std::vector<MemberIndex> found;
  const auto add = [&](MemberIndex member) {
    if (may_be_asked(member, write)) add_once(found, member);
  };
  for (std::size_t era = count_ + 1; has_moved_ && era-- > first;) {
    add(owner_since(write, era));
    add(meant_[era]);
  }
  add(write.writer);
  std::ranges::for_each(write.replicas, add);
  return found;
}

// A store's other objects under the key are still where they were, so only a write of this URL counts.
std::vector<MemberIndex> Passage::sources() const {
  std::vector<MemberIndex> found = sources_since(url_write_.era, url_write_);
  for (std::size_t era = count_; has_moved_ && era-- > url_write_.era;) {
    for (const MemberIndex member : replicas(era)) {
      if (may_be_asked(member, url_write_)) add_once(found, member);
    }
  }
  return found;
}

MemberIndex Passage::source_for(MemberIndex told) const {
  std::vector<MemberIndex> earlier = sources_since(first_unwritten_era(), deciding_write());
  if (const auto own = std::ranges::find(earlier, told); own != earlier.end())
    earlier.erase(earlier.begin(), own + 1);
  std::erase(earlier, owner());
  if (earlier.size() < 2) return earlier.empty() ? nobody : earlier.front();
  // One that owned the key only between two quick changes may never have seen it.
  const auto found = std::ranges::find_if(earlier, [&](MemberIndex member) { return has_served(member); });
  return found != earlier.end() ? *found : earlier.back();
}

std::vector<MemberIndex> Passage::keepers() const {
  std::vector<MemberIndex> found;
  for (std::size_t era = 0; era < count_; ++era) {
    add_once(found, meant_[era]);
    add_once(found, owners_[era]);
    for (const MemberIndex member : replicas(era)) add_once(found, member);
  }
  for (const MemberIndex member : stand_ins()) add_once(found, member);
  for (const MemberIndex member :
       {key_write_.writer, url_write_.writer, missed_[0].member, missed_[1].member, standby()})
    add_once(found, member);
  // The owner comes last, so that it cannot fill again from one of the others.
  std::erase(found, owner());
  add_once(found, owner());
  return found;
}

const Move* Passage::arrival() const {
  for (std::size_t era = count_; era-- > 0;) {
    if (owners_[era] != owner()) return &past_.moves[era];
  }
  return nullptr;
}

std::uint64_t Passage::served_id(MemberIndex member) const {
  return table_id(name_at(snapshot_, member), url_id_);
}

void Passage::note_served() const {
  if (const Move* move = arrival(); move != nullptr && owner() != nobody)
    move->sent->put(served_id(owner()), 1);
}

bool Passage::has_served(MemberIndex member) const {
  const std::uint64_t id = served_id(member);
  return std::ranges::any_of(past_.moves, [&](const Move& move) { return move.sent->find(id) == 1U; });
}

}  // namespace ringway::upstream
