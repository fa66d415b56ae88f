// Files that discovery reads while the process runs.
#pragma once

#include <functional>
#include <string>

#include "config/document.hpp"

namespace ringway::config {

/// Refuses a pipe or a device, which could hold up the control thread. Throws Invalid.
std::string read_side_file(const std::string& path);

/// Runs `reader` on a YAML file. Throws Invalid with one line, the first error, without its excerpt:
/// it may hold credentials.
void read_side_document(const std::string& path, const std::function<void(const NodePtr&, Report&)>& reader);

}  // namespace ringway::config
