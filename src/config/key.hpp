// Which part of a request or a connection is its key.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace ringway::config {

struct KeySource {
  enum class Kind : std::uint8_t {
    uri,
    path,
    path_segment,
    host,
    sni,
    header,
    cookie,
    query,
    client_ip,
    flow
  };

  Kind kind = Kind::client_ip;
  std::string name = {};
  std::size_t segment = 0;

  bool operator==(const KeySource& other) const;
};

/// Sources that are joined with nothing between them.
using KeyChoice = std::vector<KeySource>;

/// The first choice that is present and not empty wins.
using KeyRule = std::vector<KeyChoice>;

/// Reads `host + header:X-User`. Throws std::invalid_argument.
KeyChoice parse_key(std::string_view text);

std::string key_text(const KeyChoice& choice);

bool uses(const KeyRule& rule, KeySource::Kind kind);

}  // namespace ringway::config
