// What part of a live pool's keys each backend serves, and what part a change moves.
#pragma once

#include "upstream/moves/past.hpp"

namespace ringway::upstream {

/// For each member, were no ramp under way. Snapshot::Status::share need not be filled in.
std::vector<double> settled_shares(const Snapshot& snapshot);
std::vector<double> shares_at(const Snapshot& snapshot, net::Time now);

/// The fraction of keys that change their backend. What a ramp has moved counts when one ends.
double moved_between(const Snapshot& before, const Snapshot& after, net::Time now);
/// The fraction that the ramps and moves under way have still to move.
double still_to_move(const Snapshot& snapshot, net::Time now);
/// The fraction whose owner in `to` is not the one that they had before the move.
double share_moved(const Move& move, const Placement& to);

}  // namespace ringway::upstream
