// How fresh the pools' members are.
#pragma once

#include "telemetry/exposition.hpp"
#include "upstream/pool.hpp"

namespace ringway::admin {

void add_discovery_metrics(telemetry::Exposition& out, const upstream::Pools& pools);

}  // namespace ringway::admin
