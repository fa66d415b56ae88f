// Which backend a use_backend rule names, which may depend on the request.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "import/haproxy/logic/condition.hpp"
#include "import/haproxy/rules/sample.hpp"

namespace ringway::import::haproxy {

/// Throws Invalid if there is none.
const Proxy& backend_named(const Original& original, const std::string& name, const Place& place);

/// To be tried in order. A null backend is the default one, which also takes the requests that are left.
std::vector<std::pair<Condition, const Proxy*>> choose_backend(const Rule& rule, const Setting& setting);

}  // namespace ringway::import::haproxy
