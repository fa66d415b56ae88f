// Follows every way through a frontend's rules and its backends', and makes a route of each.
#pragma once

#include <optional>
#include <set>
#include <vector>

#include "import/haproxy/logic/condition.hpp"
#include "import/haproxy/pools/pools.hpp"
#include "import/haproxy/rules/request.hpp"

namespace ringway::import::haproxy {

struct Route {
  enum class Kind : std::uint8_t { forward, answer, stats, unserved, refused };

  Kind kind;
  Condition condition;
  Yaml action;
  Place origin;  // for one that is refused, the line to blame
  std::uint32_t connections_per_client = 0;
};

/// Routes in the order in which to try them; the last takes every request. The rules that some request can
/// meet are added to `reached`.
std::vector<Route> walk(Original& original, Pools& pools, const Proxy& frontend, const Entrance& entrance,
                        std::set<Place>& reached);

}  // namespace ringway::import::haproxy
