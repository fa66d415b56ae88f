// What a request must satisfy in any version, before anything is routed or forwarded.
#pragma once

#include <optional>

#include "http/answer.hpp"

namespace ringway::http {

/// Also brings an absolute target into the form of a path and a Host field.
std::optional<Problem> admit_request(Head& request);

}  // namespace ringway::http
