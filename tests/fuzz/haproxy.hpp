// The target for `ringway import haproxy`.
#pragma once

#include "targets.hpp"

namespace ringway::fuzz {

Target haproxy_configuration();

}  // namespace ringway::fuzz
