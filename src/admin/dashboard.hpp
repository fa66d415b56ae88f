// The files in dashboard/, which the build puts into the binary.
#pragma once

#include <optional>
#include <string_view>

namespace ringway::admin {

std::optional<std::string_view> dashboard_file(std::string_view name);

}  // namespace ringway::admin
