// A TCP check that sends and expects what its settings say.
#pragma once

#include "upstream/health/probe.hpp"

namespace ringway::upstream {

net::Owned<Probe> start_step_probe(const config::HealthCheck& check, net::StreamPtr stream, Probe::Done done);

}  // namespace ringway::upstream
