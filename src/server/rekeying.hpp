// The routes whose key a reload changes. A pool reports a change of its own key, but knows no routes.
#pragma once

#include <span>

#include "proxy/frontend.hpp"
#include "upstream/pool.hpp"

namespace ringway::server {

/// An event for each such route. `pools` has all that `after` names.
std::vector<upstream::Event> rekeyed_routes(
    std::span<const std::shared_ptr<const proxy::ListenerPlan>> before,
    std::span<const std::shared_ptr<proxy::ListenerPlan>> after, const upstream::Pools& pools);

}  // namespace ringway::server
