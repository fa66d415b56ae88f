#include "upstream/moves/write_note.hpp"

#include <algorithm>

namespace ringway::upstream {

WriteNote::WriteNote(const Snapshot& snapshot, const Passage& passage, MoveCounters& counters)
    : counters_(&counters), key_id_(passage.key_id()), url_id_(passage.url_id()) {
  if (passage.owner() != nobody) owner_ = backend_id(name_at(snapshot, passage.owner()));
  if (passage.has_moved()) {
    // A stated move outlasts those that are remembered after it.
    for (const Move& move : snapshot.past->moves) writes_[move.previous.empty() ? 1 : 0] = move.writes;
  }
  if (const MemberIndex standby = passage.standby(); standby != nobody) {
    outdated_ = snapshot.past->outdated;
    standby_ = backend_id(name_at(snapshot, standby));
  }
}

void WriteNote::took_effect(const Lease& writer) const {
  const bool has_key = note_key(writer);
  count(put(url_id_, value_for(writer)) && has_key);
}

void WriteNote::may_have_taken_effect(const Lease& writer) const {
  count(note_key(writer));
}

void WriteNote::was_deleted_everywhere() const {
  const auto has_entry = [&](const auto& table) { return table && table->find(url_id_).value_or(0) != 0; };
  if (std::ranges::any_of(outdated_, has_entry)) outdated_[0]->put(url_id_, nobody_outdated);
  count(put(url_id_, deleted_everywhere));
}

std::uint32_t WriteNote::value_for(const Lease& writer) const {
  const std::uint32_t id = id_of(writer);
  return id == owner_ ? id : id - by_stand_in;
}

bool WriteNote::note_key(const Lease& writer) const {
  const bool has_standby =
      !outdated_[0] || outdated_[0]->put(url_id_, id_of(writer) == standby_ ? nobody_outdated : standby_);
  return put(key_id_, value_for(writer)) && has_standby;
}

bool WriteNote::put(std::uint64_t id, std::uint32_t value) const {
  return std::ranges::count_if(writes_, [&](const auto& table) { return table && !table->put(id, value); }) ==
         0;
}

}  // namespace ringway::upstream
