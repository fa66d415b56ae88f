// One key's way through a pool's moves: who has owned it, who answers for it now, and whose copy of it a
// write has outdated. The walk reads it for each request, and all workers come to the same answer.
#pragma once

#include "upstream/moves/past.hpp"

namespace ringway::upstream {

/// Move::writes holds the id of the backend that took a write, less this if it was not the key's owner.
inline constexpr std::uint32_t by_stand_in = 1;
/// Or this, once a delete has reached every former owner.
inline constexpr std::uint32_t deleted_everywhere = 2;
/// Past::outdated holds the id of a backend that a write has missed, less this if the write may have failed.
inline constexpr std::uint32_t in_doubt = 1;
inline constexpr std::uint32_t nobody_outdated = 2;

/// Move::writes also lists a key's first few stand-ins.
inline constexpr std::size_t most_stand_ins = 4;
std::uint64_t stand_in_id(std::uint64_t key_id, std::size_t place);
/// And, beside a replicated write, the backends that it was sent to. A 0 ends the list.
inline constexpr std::size_t most_replicas = 16;
std::uint64_t replica_id(std::uint64_t write_id, std::size_t place);

/// Of Key::resource.
inline constexpr std::uint64_t path_bits = 0xFFFF'FFFF;

/// Must not outlive its snapshot, which has a past. The key has text.
class Passage {
 public:
  Passage(const Snapshot& snapshot, const Key& key, net::Time now);

  /// Also if only its other replicas have changed.
  bool has_moved() const { return has_moved_; }
  /// Where the key is meant to be.
  MemberIndex owner() const { return owners_[count_]; }
  /// Whether it is meant to have one of the key's several copies.
  bool is_replica(MemberIndex member) const { return is_replica(member, count_); }
  /// Who answers reads in the owner's place, if anybody.
  MemberIndex holder() const;
  /// Whether it may hold a value that a write has replaced elsewhere.
  bool is_outdated(MemberIndex member) const;
  /// The backend that would take the key if its owner failed. Nobody without `standby`.
  MemberIndex standby() const;
  bool may_copy_to(MemberIndex member) const;

  /// Those that may be asked for the URL, the owner among them. The latest first.
  std::vector<MemberIndex> sources() const;
  /// The one that `told` should fill from.
  MemberIndex source_for(MemberIndex told) const;
  /// All that may hold anything under the key, whether or not they can be reached. The earliest first.
  std::vector<MemberIndex> keepers() const;

  /// The move that gave the key to its owner. Null if it has not moved.
  const Move* arrival() const;
  /// The owner has had the URL, so it is worth naming as a source if the key moves on.
  void note_served() const;

  std::uint64_t key_id() const { return key_id_; }
  std::uint64_t url_id() const { return url_id_; }
  std::uint64_t path_id() const { return path_id_; }
  /// In Past::outdated, the URL has one entry for its owner and one for its standby.
  std::array<std::uint64_t, 2> pair_ids() const;

 private:
  // The last write of a key or of a URL.
  struct Write {
    std::size_t era = 0;  // how many of the moves came before it; 0 if there was none
    MemberIndex writer = nobody;
    bool outdates = false;
    bool missed_owner = false;
    std::vector<MemberIndex> replicas = {};  // that it was sent to, if it was replicated
  };

  // One of a standby pair that a write has missed.
  struct Missed {
    MemberIndex member = nobody;
    bool is_certain = false;
  };

  void find_pinned_owners(MemberIndex pinned);
  std::vector<MemberIndex> replicas(std::size_t era) const;
  bool is_replica(MemberIndex member, std::size_t era) const;
  Write find_write(std::uint64_t id);
  std::vector<MemberIndex> stand_ins() const;
  Missed find_missed(std::uint64_t id);
  const Write& deciding_write() const { return url_write_.outdates ? url_write_ : key_write_; }
  bool has_taken(MemberIndex member, const Write& write) const;
  MemberIndex answering_taker(const Write& write) const;
  bool is_outdated_by(const Write& write, MemberIndex member) const;
  MemberIndex owner_since(const Write& write, std::size_t era) const;
  std::size_t first_unwritten_era() const { return std::max({key_write_.era, url_write_.era, unsure_era_}); }
  bool may_be_asked(MemberIndex member, const Write& write) const;
  std::vector<MemberIndex> sources_since(std::size_t first, const Write& write) const;
  bool has_served(MemberIndex member) const;
  std::uint64_t served_id(MemberIndex member) const;
  Reach reach(MemberIndex member) const { return member == nobody ? Reach::none : past_.reach[member]; }

  const Snapshot& snapshot_;
  const Past& past_;
  net::Time now_;
  std::size_t count_;  // of the moves
  std::uint64_t key_id_;
  std::uint64_t url_id_;
  std::uint64_t path_id_;
  // Before each move, and then now.
  std::array<Position, most_moves + 1> positions_{};
  std::array<MemberIndex, most_moves + 1> owners_{};
  std::array<MemberIndex, most_moves + 1> meant_{};  // unlike those, if one was down when its move began
  bool has_moved_ = false;
  Write key_write_;
  Write url_write_;
  std::size_t unsure_era_ = 0;  // as Write::era, for a write that there may have been no room to note
  std::array<Missed, 2> missed_;
  bool standby_is_unsure_ = false;
};

}  // namespace ringway::upstream
