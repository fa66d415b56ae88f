// Keys, one a line, as editors and shells on any system write them.
#pragma once

#include <functional>
#include <string>
#include <string_view>

namespace ringway::cli {

/// Streams a file, gzipped or not, or standard input for "-". Blank lines are skipped. Throws UsageError.
void for_each_key(const std::string& path, const std::function<void(std::string_view key)>& visit);

}  // namespace ringway::cli
