// From nginx's files, or the output of `nginx -T`, to one tree.
#pragma once

#include "import/import.hpp"
#include "import/nginx/directive.hpp"

namespace ringway::import::nginx {

/// The root's place is the main file. Throws Invalid.
Directive parse(Job& job);

}  // namespace ringway::import::nginx
