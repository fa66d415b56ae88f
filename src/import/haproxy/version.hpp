// The release of HAProxy that ran the file.
#pragma once

#include <optional>
#include <string_view>

namespace ringway::import::haproxy {

struct Version {
  unsigned major = 0;
  unsigned minor = 0;
  std::optional<unsigned> patch;

  /// Takes 2.8, 3.0.11-1+deb13u1 and the first line of `haproxy -v`.
  static std::optional<Version> parse(std::string_view text);

  bool is_at_least(const Version& other) const;
};

inline constexpr std::string_view ask_for_version = "give --haproxy-version, as `haproxy -v` prints it";

}  // namespace ringway::import::haproxy
