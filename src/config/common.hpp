// What several parts of the configuration are made of.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "base/file.hpp"

namespace ringway::config {

inline constexpr std::size_t kib = 1024;

enum class Protocol : std::uint8_t { http, tcp, udp, redis, memcached };

/// Whether it is a key-value store's, in which each command has its own key.
constexpr bool is_store(Protocol protocol) {
  return protocol == Protocol::redis || protocol == Protocol::memcached;
}

/// What a store's client signs in with.
struct Credentials {
  std::optional<File> file;
  std::optional<std::string> username;
  std::optional<std::string> password;  // the file's first line

  bool operator==(const Credentials& other) const {
    return username == other.username && password == other.password;
  }
};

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
