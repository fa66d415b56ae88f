// An address as a bind or a server line writes it.
#pragma once

#include <string>
#include <string_view>

namespace ringway::import::haproxy {

struct Socket {
  /// Unsupported for the families that Ringway lacks.
  static Socket parse(std::string_view written);

  /// With an IPv6 host in brackets.
  std::string with_port(std::string_view number) const;

  std::string path;  // of a Unix socket; then the others are empty
  std::string host;  // 0.0.0.0 or :: where it is left out
  std::string port;  // as written: nothing, a number, a range or an offset
};

}  // namespace ringway::import::haproxy
