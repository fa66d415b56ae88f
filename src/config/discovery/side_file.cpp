#include "config/discovery/side_file.hpp"

#include <filesystem>

#include "base/file.hpp"
#include "config/load.hpp"

namespace ringway::config {

std::string read_side_file(const std::string& path) {
  if (std::error_code unknown; std::filesystem::is_other(path, unknown))
    throw Invalid({path + ": this is not a regular file"});
  return load_text(path);
}

void read_side_document(const std::string& path, const std::function<void(const NodePtr&, Report&)>& reader) {
  const std::string source = read_side_file(path);
  Report report(path, source);
  if (const NodePtr root = parse_document(source, report)) reader(root, report);
  try {
    report.throw_errors();
  } catch (const Invalid& invalid) {
    const std::string& first = invalid.errors().front();
    throw Invalid({first.substr(0, first.find('\n'))});
  }
}

}  // namespace ringway::config
