// What a write leaves behind in a pool's key tables, so that later reads keep away from the older value.
#pragma once

#include "upstream/select/passage.hpp"

namespace ringway::upstream {

/// Made when the write begins. One of its calls comes before the client hears how it went.
class WriteNote {
 public:
  /// `replicas` are the ids of the backends that a replicated write is sent to.
  WriteNote(const Snapshot& snapshot, const Passage& passage, MoveCounters& counters,
            std::vector<std::uint32_t> replicas = {});

  /// `writer` is a backend's id, or 0 where the replicas took it together.
  void took_effect(std::uint32_t writer) const;
  /// Reads go to the writer from now on, but may still fall back.
  void may_have_taken_effect(std::uint32_t writer) const;
  void was_deleted_everywhere() const;
  /// Some backend may still hold the thing, so nothing under its path falls back, whatever the query.
  void was_deleted_in_part(std::uint32_t writer) const;

 private:
  std::uint32_t id_of(std::uint32_t writer) const;
  std::uint32_t value_for(std::uint32_t writer) const;
  bool note(std::uint64_t id, std::uint32_t writer) const;
  bool note_key(std::uint32_t writer) const;
  bool note_pair(std::uint32_t writer, bool is_certain) const;
  std::uint32_t pair_entry(std::size_t role) const;
  void clear_pair_entry(std::size_t role) const;
  bool put(std::uint64_t id, std::uint32_t value) const;
  void count(bool noted) const { (noted ? counters_->writes_noted : counters_->writes_unnoted).add(); }

  MoveCounters* counters_;
  std::array<std::shared_ptr<KeyTable>, 2> writes_;    // null unless the key has moved
  std::array<std::shared_ptr<KeyTable>, 2> outdated_;  // null unless it has a standby
  std::vector<std::uint32_t> replicas_;
  std::vector<std::uint32_t> stand_ins_;  // among those
  std::uint32_t owner_ = 0;
  std::uint32_t standby_ = 0;
  std::array<std::uint64_t, 2> pair_ids_;
  std::uint64_t key_id_;
  std::uint64_t url_id_;
  std::uint64_t path_id_;
};

}  // namespace ringway::upstream
