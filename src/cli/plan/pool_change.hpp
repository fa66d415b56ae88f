// What a change of configuration does to the keys of each pool.
#pragma once

#include "cli/pools.hpp"

namespace ringway::cli {

/// A pool, and what serves its requests afterwards. Where that differs by route, the one that moves most.
struct PoolChange {
  std::string name;
  std::string note = {};  // what makes the two sides hard to compare
  const config::Pool* old_pool = nullptr;
  const config::Pool* new_pool = nullptr;
  bool rekeyed = false;
  double diverted = 0;                // the share that a split sends to other pools, all of which moves
  std::vector<Placement> sides = {};  // both, or none
  Moves moves = {};
  bool from_list = false;

  const Placement& before() const { return sides.front(); }
  const Placement& after() const { return sides.back(); }
};

/// With `--list`, it writes the keys that move as it goes.
std::vector<PoolChange> changes_between(const config::Config& old_settings,
                                        const config::Config& new_settings, const PlanArguments& arguments);

}  // namespace ringway::cli
