// Makes a draft read as a person would write it, without changing what it does.
#pragma once

#include "import/yaml.hpp"

namespace ringway::import {

/// Drops defaults, takes short forms, and puts settings in the manual's order.
void tidy(Yaml& root);

}  // namespace ringway::import
