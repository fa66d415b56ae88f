// The file that a `file:` entry names.
#pragma once

#include <vector>

#include "config/backend.hpp"

namespace ringway::config {

/// Addresses, and dns: and srv: entries. Throws Invalid.
std::vector<Backend> load_backends(const BackendList& list);

}  // namespace ringway::config
