// A frontend's bind lines, as listeners that have no routes yet.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "import/haproxy/rules/request.hpp"

namespace ringway::import::haproxy {

struct Bind {
  Place place;
  std::string listen;
  Entrance entrance = {};
  Yaml settings = {};
};

/// A line that is not translated is reported, and gives none.
std::vector<Bind> read_binds(Original& original, const Proxy& frontend, bool http);

}  // namespace ringway::import::haproxy
