// The metrics of rate limits, authentication, keys from the body and compression.
#pragma once

#include "proxy/frontend.hpp"
#include "telemetry/exposition.hpp"

namespace ringway::admin {

/// Only those of the stages that the listener uses.
void add_stage_metrics(telemetry::Exposition& out, const proxy::ListenerPlan& listener);

}  // namespace ringway::admin
