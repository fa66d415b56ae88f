// How a pool's moves are getting on, for the API and the metrics.
#pragma once

#include <boost/json/value.hpp>

#include "telemetry/exposition.hpp"
#include "upstream/pool.hpp"

namespace ringway::admin {

/// Null for a pool without `moves`.
boost::json::value moves_view(const upstream::Pool& pool);
/// The names of the key's former owners that are still asked for it, the latest first.
boost::json::array former_owners_view(const upstream::Snapshot& snapshot, const upstream::Key& key);

void add_move_metrics(telemetry::Exposition& out, const upstream::Pool& pool);

}  // namespace ringway::admin
