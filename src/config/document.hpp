// YAML text to a bounded tree, with aliases and merges resolved. The only user of yaml-cpp.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "config/report.hpp"

namespace ringway::config {

struct Node;
using NodePtr = std::shared_ptr<const Node>;

struct Node {
  enum class Kind : std::uint8_t { null, scalar, list, map };

  struct Entry {
    std::string key;
    Mark mark;
    NodePtr value;
  };

  Kind kind = Kind::null;
  Mark mark = {};
  std::string text = {};
  std::vector<NodePtr> items = {};
  std::vector<Entry> entries = {};
  // With aliases expanded.
  std::size_t size = 1;
  std::size_t depth = 0;
};

/// Null if the text is too broken to read further. Either way, errors go to the report.
NodePtr parse_document(const std::string& source, Report& report);

}  // namespace ringway::config
