#include "upstream/moves/write_note.hpp"

#include <algorithm>

namespace ringway::upstream {

WriteNote::WriteNote(const Snapshot& snapshot, const Passage& passage, MoveCounters& counters,
                     std::vector<std::uint32_t> replicas)
    : counters_(&counters),
      replicas_(std::move(replicas)),
      pair_ids_(passage.pair_ids()),
      key_id_(passage.key_id()),
      url_id_(passage.url_id()),
      path_id_(passage.path_id()) {
  if (passage.owner() != nobody) owner_ = backend_id(name_at(snapshot, passage.owner()));
  for (const std::uint32_t id : replicas_) {
    if (!passage.is_replica(snapshot.past->member_by_id(id))) stand_ins_.push_back(id);
  }
  if (passage.has_moved()) {
    // A stated move outlasts those that are remembered after it.
    for (const Move& move : snapshot.past->moves) writes_[move.previous.empty() ? 1 : 0] = move.writes;
  }
  if (const MemberIndex standby = passage.standby(); standby != nobody) {
    outdated_ = snapshot.past->outdated;
    standby_ = backend_id(name_at(snapshot, standby));
  }
}

void WriteNote::took_effect(std::uint32_t writer) const {
  const std::array noted{note_pair(writer, true), note_key(writer), note(url_id_, writer)};
  count(std::ranges::count(noted, false) == 0);
}

void WriteNote::may_have_taken_effect(std::uint32_t writer) const {
  const bool has_pair = note_pair(writer, false);
  count(note_key(writer) && has_pair);
}

void WriteNote::was_deleted_everywhere() const {
  for (std::size_t role = 0; role < pair_ids_.size(); ++role) clear_pair_entry(role);
  count(put(url_id_, deleted_everywhere));
}

void WriteNote::was_deleted_in_part(std::uint32_t writer) const {
  took_effect(writer);
  note(path_id_, writer);
}

std::uint32_t WriteNote::id_of(std::uint32_t writer) const {
  if (std::ranges::count(replicas_, owner_) > 0) return owner_;
  if (writer != 0) return writer;
  return replicas_.empty() ? owner_ : replicas_.front();
}

// The list comes first, so that no reader finds the write without it.
bool WriteNote::note(std::uint64_t id, std::uint32_t writer) const {
  bool has_room = true;
  for (std::size_t place = 0; place < replicas_.size(); ++place)
    has_room = put(replica_id(id, place), replicas_[place]) && has_room;
  const std::uint64_t end = replica_id(id, replicas_.size());
  for (const auto& table : writes_) {
    if (table && table->find(end).value_or(0) != 0) table->put(end, 0);
  }
  return put(id, value_for(writer)) && has_room;
}

// A stand-in is listed as well, because the next write will replace its entry and leave its value behind.
bool WriteNote::note_key(std::uint32_t writer) const {
  const auto list = [&](std::uint32_t id) {
    return id == owner_ || std::ranges::all_of(writes_, [&](const auto& table) {
             for (std::size_t place = 0; table && place < most_stand_ins; ++place) {
               const std::uint64_t entry = stand_in_id(key_id_, place);
               if (table->replace(entry, 0, id) || table->find(entry) == id) return true;
             }
             return !table;
           });
  };
  const bool are_listed = replicas_.empty() ? list(id_of(writer)) : std::ranges::all_of(stand_ins_, list);
  return note(key_id_, writer) && are_listed;
}

std::uint32_t WriteNote::value_for(std::uint32_t writer) const {
  const std::uint32_t id = id_of(writer);
  return id == owner_ ? id : id - by_stand_in;
}

// Of the owner and the standby, those that did not take the write are outdated.
bool WriteNote::note_pair(std::uint32_t writer, bool is_certain) const {
  bool has_room = true;
  for (std::size_t role = 0; outdated_[0] && role < pair_ids_.size(); ++role) {
    const std::uint32_t id = role == 0 ? owner_ : standby_;
    if (id == id_of(writer)) {
      if (is_certain) clear_pair_entry(role);
    } else {
      const bool stays_certain = is_certain || pair_entry(role) == id;
      has_room = outdated_[0]->put(pair_ids_[role], stays_certain ? id : id - in_doubt) && has_room;
    }
  }
  return has_room;
}

std::uint32_t WriteNote::pair_entry(std::size_t role) const {
  for (const auto& table : outdated_) {
    if (const std::uint32_t entry = table ? table->find(pair_ids_[role]).value_or(0) : 0; entry != 0)
      return entry;
  }
  return nobody_outdated;
}

// Only an entry that is there takes room.
void WriteNote::clear_pair_entry(std::size_t role) const {
  if (pair_entry(role) != nobody_outdated) outdated_[0]->put(pair_ids_[role], nobody_outdated);
}

bool WriteNote::put(std::uint64_t id, std::uint32_t value) const {
  return std::ranges::count_if(writes_, [&](const auto& table) { return table && !table->put(id, value); }) ==
         0;
}

}  // namespace ringway::upstream
