// The target for `ringway import nginx`.
#pragma once

#include "targets.hpp"

namespace ringway::fuzz {

Target nginx_configuration();

}  // namespace ringway::fuzz
