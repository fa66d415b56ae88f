// The servers of a `stream` block.
#pragma once

#include "import/nginx/ports.hpp"

namespace ringway::import::nginx {

void fill_stream_listener(Yaml& listener, const Port& port, Module& module);

}  // namespace ringway::import::nginx
