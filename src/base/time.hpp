// Lengths of time as settings give them.
#pragma once

#include <chrono>

namespace ringway {

using namespace std::chrono_literals;
using Duration = std::chrono::milliseconds;

}  // namespace ringway
