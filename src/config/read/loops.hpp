// Backends that are Ringway's own listeners. A chain of listeners is fine, and a circle never ends.
#pragma once

#include <map>

#include "config/config.hpp"
#include "config/report.hpp"

namespace ringway::config::advice {

/// `backend_marks` has the place of each pool's list of backends.
void on_loops(const Config& config, const std::map<std::string, Mark>& backend_marks, Report& report);

}  // namespace ringway::config::advice
