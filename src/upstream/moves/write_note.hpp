// What a write leaves behind in a pool's key tables, so that later reads keep away from the older value.
#pragma once

#include "upstream/local_backend.hpp"
#include "upstream/select/passage.hpp"

namespace ringway::upstream {

/// Made when the write begins. One of its calls comes before the client hears how it went.
class WriteNote {
 public:
  WriteNote(const Snapshot& snapshot, const Passage& passage, MoveCounters& counters);

  /// `writer` is empty where the replicas took it together.
  void took_effect(const Lease& writer) const;
  /// Reads go to the writer from now on, but may still fall back.
  void may_have_taken_effect(const Lease& writer) const;
  void was_deleted_everywhere() const;

 private:
  std::uint32_t id_of(const Lease& writer) const { return writer ? backend_id(writer->name()) : owner_; }
  std::uint32_t value_for(const Lease& writer) const;
  bool note_key(const Lease& writer) const;
  bool put(std::uint64_t id, std::uint32_t value) const;
  void count(bool noted) const { (noted ? counters_->writes_noted : counters_->writes_unnoted).add(); }

  MoveCounters* counters_;
  std::array<std::shared_ptr<KeyTable>, 2> writes_;    // null unless the key has moved
  std::array<std::shared_ptr<KeyTable>, 2> outdated_;  // null unless it has a standby
  std::uint32_t owner_ = 0;
  std::uint32_t standby_ = 0;
  std::uint64_t key_id_;
  std::uint64_t url_id_;
};

}  // namespace ringway::upstream
