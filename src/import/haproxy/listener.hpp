// One address of a frontend, with its routes, as a listener.
#pragma once

#include <vector>

#include "import/haproxy/binds.hpp"
#include "import/haproxy/rules/walk.hpp"

namespace ringway::import::haproxy {

void write_listener(Original& original, const Proxy& frontend, const Bind& bind, std::vector<Route> routes);

}  // namespace ringway::import::haproxy
