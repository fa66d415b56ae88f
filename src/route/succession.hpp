// Where the requests of each route go once a listener's configuration has changed.
#pragma once

#include <string_view>
#include <vector>

#include "route/route_table.hpp"

namespace ringway::route {

struct Succession {
  const RoutePlan* before;
  const RoutePlan* after;  // takes the requests that the rivals leave
  bool same_match;
  /// New routes that take a part of those requests. How large a part, only the traffic can say.
  std::vector<const RoutePlan*> rivals = {};
};

/// At least one for each old plan that a request can reach.
std::vector<Succession> follow(const RouteTable& before, const RouteTable& after);

/// The listener's setting by which a request has another text for this value afterwards, or nothing.
std::string_view changes_meaning(const expr::Value& value, const RouteTable& before, const RouteTable& after);

/// The share of an outlet's requests that the new plan sends to this one, if the split's key stays.
double share_kept(const RoutePlan& before, const Outlet& from, const RoutePlan& after, const Outlet& to);

}  // namespace ringway::route
