// The target for keys from a request's body.
#pragma once

#include "targets.hpp"

namespace ringway::fuzz {

Target body_keys();

}  // namespace ringway::fuzz
