// What several parts of the configuration are made of.
#pragma once

#include <string>
#include <utility>
#include <vector>

namespace ringway::config {

inline constexpr std::size_t kib = 1024;

struct StatusRange {
  int first = 0;
  int last = 0;

  bool operator==(const StatusRange&) const = default;
};

struct Statuses {
  std::vector<StatusRange> ranges;

  bool contains(int status) const {
    for (const StatusRange& range : ranges) {
      if (status >= range.first && status <= range.last) return true;
    }
    return false;
  }
  bool operator==(const Statuses&) const = default;
};

using NamedValues = std::vector<std::pair<std::string, std::string>>;

}  // namespace ringway::config
