// What became of Redis and memcached commands.
#pragma once

#include "admin/controls.hpp"
#include "telemetry/exposition.hpp"

namespace ringway::admin {

void add_command_metrics(telemetry::Exposition& out, const Controls& controls);

}  // namespace ringway::admin
