// A pool's `moves` and `previous`.
#pragma once

#include "config/read/readers.hpp"

namespace ringway::config {

/// How many pools may stand behind one, each the `previous` of the next.
inline constexpr std::size_t most_previous_pools = 4;

/// Comes after the pool's other settings.
void read_moves(Section& section, Pool& pool, const std::vector<PoolUse>& uses);

/// Once all pools have been read. `mark` is where the pool says `previous`.
void check_previous(const Pools& pools, const Pool& pool, Mark mark, Report& report);

}  // namespace ringway::config
