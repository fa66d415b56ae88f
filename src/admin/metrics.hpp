// Every metric that Ringway has, read from the workers' counters at the time of a scrape.
#pragma once

#include <string>

#include "admin/controls.hpp"

namespace ringway::admin {

std::string metrics_text(const Controls& controls);

}  // namespace ringway::admin
