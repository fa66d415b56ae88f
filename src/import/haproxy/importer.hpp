// From an HAProxy configuration to Ringway's.
#pragma once

#include "import/import.hpp"

namespace ringway::import {

void import_haproxy(Job& job);

}  // namespace ringway::import
