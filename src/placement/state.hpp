// The inside of a Placement.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "placement/algorithm.hpp"

namespace ringway::detail {

/// An algorithm built over the ordinary backends, or over the backups.
struct Tier {
  std::vector<Index> backends;           // for each member, its index in the Placement
  std::unique_ptr<Algorithm> algorithm;  // null without members
  std::vector<Index> zone_of;            // for each member; empty without zones
  std::vector<std::vector<Index>> zones;
};

/// A tier with its health.
struct LiveTier {
  std::shared_ptr<const Tier> tier;
  IndexSet down;

  std::size_t up_count() const { return tier->backends.size() - down.size(); }
};

/// What no change of health touches.
struct Layout {
  std::vector<Backend> backends;
  Options options;
  const Recipe* recipe = nullptr;
  std::array<std::shared_ptr<const Tier>, 2> tiers;
};

struct State {
  Hasher hasher;
  std::vector<Index> table;  // each position's owner, for algorithms that have a table
  std::shared_ptr<const Layout> layout;
  std::vector<bool> up;
  std::vector<bool> held;  // empty if none is
  std::array<LiveTier, 2> live;

  /// The tier that owns the keys. It has no member up if no tier has.
  const LiveTier& serving() const { return live[0].up_count() > 0 ? live[0] : live[1]; }
};

}  // namespace ringway::detail

namespace ringway {

inline const detail::State& state_of(const Placement& placement) {
  return *placement.state_;
}

}  // namespace ringway
