// What a pool's `moves` will do about a planned change.
#pragma once

#include "cli/plan/pool_change.hpp"

namespace ringway::cli {

struct MoveForecast {
  /// Nothing if the new pool does not remember changes.
  static std::optional<MoveForecast> of(const PoolChange& change, const config::Config& old_settings,
                                        const config::Config& new_settings);

  json::object to_json() const;
  /// Whole lines.
  std::string text() const;

  const config::MovePolicy& policy;
  double share = 0;              // of the keys: those that move, and whose old owner can be asked
  std::string previous = {};     // the pool that states the old placement
  std::string why_nothing = {};  // if keys move and get no help
};

}  // namespace ringway::cli
