// nginx's `http` and `stream` blocks.
#pragma once

#include "import/import.hpp"

namespace ringway::import {

void import_nginx(Job& job);

}  // namespace ringway::import
