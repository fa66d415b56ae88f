// Routes that are valid and surely a mistake.
#pragma once

#include <string>
#include <vector>

#include "route/route_table.hpp"

namespace ringway::route {

/// A warning for each route that can never match. It compares pairs of routes, so it is not for a reload.
std::vector<std::string> shadowed_routes(const RouteTable& table);

}  // namespace ringway::route
