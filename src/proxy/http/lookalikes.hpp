// Fields that a backend would take for one that only Ringway may set.
#pragma once

#include <span>
#include <string>

#include "http/head.hpp"

namespace ringway::proxy {

bool looks_like(std::string_view name, std::string_view wanted);
void remove_lookalikes(http::Fields& fields, std::span<const std::string> names);

}  // namespace ringway::proxy
