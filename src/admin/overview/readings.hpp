// How a listener or a pool stands at this moment.
#pragma once

#include "admin/overview/series.hpp"
#include "proxy/frontend.hpp"
#include "upstream/pool.hpp"

namespace ringway::admin {

/// Down, ejected or silent, unless the operator wanted it out.
bool is_failing(const upstream::Snapshot::Status& status);

struct Census {
  std::uint32_t backends = 0;
  std::uint32_t serving = 0;  // healthy, and taking traffic
  std::uint32_t failing = 0;
};

Census census_of(const upstream::Pool& pool);

/// Whether the keys of a backend that is out go to others.
bool fails_over(const config::Pool& settings);

Reading reading_of(const proxy::ListenerPlan& listener);
Reading reading_of(const upstream::Pool& pool);

/// What a listener of this protocol counts: "requests", "commands", "connections" or "flows".
std::string_view unit_of(config::Protocol protocol);

}  // namespace ringway::admin
