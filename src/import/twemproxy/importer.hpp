// twemproxy's YAML: each of its pools becomes a listener and a pool of the same name.
#pragma once

#include "import/import.hpp"

namespace ringway::import {

void import_twemproxy(Job& job);

}  // namespace ringway::import
