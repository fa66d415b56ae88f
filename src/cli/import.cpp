#include "import/import.hpp"

#include <cerrno>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <iostream>

#include <fmt/core.h>

#include "cli/commands.hpp"
#include "cli/terminal.hpp"

namespace ringway::cli {
namespace {

void write_result(const std::string& path, const std::string& yaml) {
  if (path.empty() || path == "-") {
    std::cout << yaml;
    return;
  }
  std::ofstream file(path, std::ios::binary);
  std::error_code ignored;
  const bool has_secrets =
      yaml.find("password:") != std::string::npos || yaml.find("users:") != std::string::npos;
  if (has_secrets && std::filesystem::is_regular_file(path, ignored))
    std::filesystem::permissions(path, std::filesystem::perms::others_all,
                                 std::filesystem::perm_options::remove, ignored);
  if (!(file << yaml).flush())
    throw std::runtime_error(fmt::format("cannot write {}: {}", path, std::strerror(errno)));
}

}  // namespace

int import_file(const ImportArguments& arguments) {
  if (std::error_code absent; std::filesystem::equivalent(arguments.file, arguments.output, absent))
    throw UsageError("-o names the file that is being imported");
  if (!arguments.haproxy_version.empty() && arguments.peer != "haproxy")
    throw UsageError("--haproxy-version is for `ringway import haproxy`");

  const import::Outcome outcome =
      import::translate(arguments.peer, {arguments.file, {.haproxy_version = arguments.haproxy_version}});
  for (const std::string& finding : outcome.findings) std::cerr << finding << '\n';
  const bool writes = outcome.yaml && (outcome.untranslated == 0 || arguments.partial);
  if (writes) write_result(arguments.output, *outcome.yaml);
  if (outcome.untranslated == 0) return 0;

  std::cerr << "ringway: " << counted(outcome.untranslated, "thing") << " could not be translated, so ";
  if (writes) {
    std::cerr << "those requests get 501\n";
  } else {
    std::cerr << "nothing was written" << (outcome.yaml ? "; --partial writes the rest\n" : "\n");
  }
  return 1;
}

}  // namespace ringway::cli
