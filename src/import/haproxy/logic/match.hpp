// A condition as a route's `match`.
#pragma once

#include "import/haproxy/logic/condition.hpp"

namespace ringway::import::haproxy {

/// The condition has no special questions, and its listener routes by the path as it was sent.
Yaml write_match(const Condition& condition, bool http);

}  // namespace ringway::import::haproxy
