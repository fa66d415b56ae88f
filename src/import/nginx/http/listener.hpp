// The servers of an `http` block on one port.
#pragma once

#include "import/nginx/ports.hpp"

namespace ringway::import::nginx {

void fill_http_listener(Yaml& listener, const Port& port, Module& module);

}  // namespace ringway::import::nginx
