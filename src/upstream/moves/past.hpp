// The placements that a pool has had, as a snapshot carries them. Only the key tables ever change.
#pragma once

#include <array>

#include "upstream/moves/key_table.hpp"
#include "upstream/select/key.hpp"
#include "upstream/select/snapshot.hpp"

namespace ringway::upstream {

/// An index into a roster's members or, beyond those, into Past::outsiders.
using MemberIndex = std::uint32_t;
inline constexpr MemberIndex nobody = UINT32_MAX;

inline constexpr std::size_t most_moves = 8;

/// A backend in the key tables, by its name. It is odd, and the low half of its pin_token().
inline std::uint32_t backend_id(std::string_view name) {
  return static_cast<std::uint32_t>(pin_token(name));
}

inline std::uint32_t copies_in(const config::Pool& pool) {
  return pool.replicate ? pool.replicate->copies : 1;
}

/// One change of placement.
struct Move {
  enum class Phase : std::uint8_t { warming, handing_over, remembered, over };

  /// The part of its keys that have changed hands.
  double progress(net::Time now) const;
  /// When the key at this position of `from` does.
  net::Time turn_of(Position position) const;
  bool is_handing_over() const { return phase < Phase::remembered; }

  std::uint64_t number;
  Placement from;
  std::string previous;  // the pool that states it; empty if it is remembered
  net::Time start;
  net::Time handed_over;
  bool warms;
  net::Time end = net::Time::max();
  Phase phase = Phase::remembered;
  std::uint32_t copies = 1;               // of each key, before it
  double share = 0;                       // of the keys
  std::optional<Placement> meant = {};    // where `from` lacks backends that were down: with them
  std::vector<MemberIndex> members = {};  // for each backend of `from`
  /// For each key and URL written while this was the newest move: the backend that took the write.
  std::shared_ptr<KeyTable> writes = std::make_shared<KeyTable>();
  /// What the new owners have been sent.
  std::shared_ptr<KeyTable> sent = std::make_shared<KeyTable>();
};

constexpr std::string_view name_of(Move::Phase phase) {
  constexpr std::array<std::string_view, 4> names{"warming", "handing_over", "remembered", "over"};
  return names[static_cast<std::size_t>(phase)];
}

/// What a former owner is still good for.
enum class Reach : std::uint8_t {
  none,
  asked,    // by fallbacks, deletes and the new owner; it has been drained
  answers,  // for the keys that it has not handed over, too
};

struct Past {
  MemberIndex member_by_id(std::uint32_t id) const {
    const auto found = by_id.find(id);
    return found == by_id.end() ? nobody : found->second;
  }

  /// Where keys are meant to be, whoever is down for the moment.
  Placement goal;
  std::vector<Move> moves = {};                // the oldest first
  std::vector<Roster::Member> outsiders = {};  // former owners that are not in the pool
  std::vector<Reach> reach = {};
  std::unordered_map<std::uint32_t, MemberIndex> by_id = {};
  /// With a standby, for each URL: the backend whose copy a write has outdated. The newer table first.
  std::array<std::shared_ptr<KeyTable>, 2> outdated = {};
};

inline const Roster::Member& member_at(const Snapshot& snapshot, std::size_t index) {
  const std::vector<Roster::Member>& members = snapshot.roster->members;
  return index < members.size() ? members[index] : snapshot.past->outsiders[index - members.size()];
}

inline const std::string& name_at(const Snapshot& snapshot, std::size_t index) {
  return member_at(snapshot, index).stats->name;
}

/// The address that a connection tries first.
std::string address_text(const Endpoint& endpoint);

}  // namespace ringway::upstream
