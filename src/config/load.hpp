// From a YAML file to a Config.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "config/config.hpp"

namespace ringway::config {

enum class Purpose : std::uint8_t {
  serve,
  inspect,  // only placement matters: listeners may be absent, and no other file is read
};

struct Loaded {
  Config config;
  std::vector<std::string> warnings;
  std::string effective;  // JSON with the defaults filled in, itself a valid configuration
};

/// Told the path of the configuration and of each file that it names, before that file is read.
using OnFile = std::function<void(const std::string& path)>;

/// A file of at most 16 MiB, as UTF-8 with Unix line ends. Throws Invalid.
std::string load_text(const std::string& path);

/// Throws Invalid.
Loaded load(const std::string& path, Purpose purpose = Purpose::serve, const OnFile& on_file = {});

/// Reads no other setting, so that a running proxy can be reached while the rest of its file is wrong.
std::optional<Admin> load_admin(const std::string& path);

/// As load(), with the file's bytes given.
Loaded parse(std::string bytes, const std::string& path, Purpose purpose = Purpose::serve,
             const OnFile& on_file = {});

}  // namespace ringway::config
