// `limit_req` and `limit_conn`.
#pragma once

#include "import/nginx/ports.hpp"
#include "import/nginx/routes.hpp"

namespace ringway::import::nginx {

/// Nothing where there is none.
Yaml rate_limits(const Way& way, const Module& module);

/// From the listener's default server.
void fill_connection_limit(Yaml& listener, const Port& port, const Module& module);

/// Gives up if this scope has another limit than its listener got.
void check_connection_limit(const Scope& scope, const Port& port, const Module& module);

}  // namespace ringway::import::nginx
