// From another proxy's configuration to Ringway's.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "import/draft.hpp"
#include "import/files.hpp"
#include "import/findings.hpp"

namespace ringway::import {

struct Options {
  std::string haproxy_version = {};  // as the user typed it; empty if not given
};

/// What an importer works on. It reads `path` through `files`, fills `draft`, and accounts for every line
/// that it leaves out in `findings`.
struct Job {
  std::string path;
  Options options = {};
  Files files = {};
  Findings findings = {};
  Draft draft = {};
};

struct Outcome {
  /// What was not translated refuses its requests here. Nothing if no part of the original could be kept.
  std::optional<std::string> yaml;
  std::vector<std::string> findings;
  std::size_t untranslated;
};

/// The names of the programs whose files can be imported.
std::vector<std::string> peers();

/// `peer` is one of peers(). Throws Invalid.
Outcome translate(const std::string& peer, Job job);

}  // namespace ringway::import
