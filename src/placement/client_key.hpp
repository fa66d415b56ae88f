// A client's address as nginx and HAProxy see it.
#pragma once

#include <array>
#include <optional>
#include <string_view>

#include "placement/algorithm.hpp"

namespace ringway::detail {

/// Each answer is valid until the next question.
class ClientKey {
 public:
  explicit ClientKey(const Hasher& hasher) : hasher_(hasher) {}

  /// The 4 or 16 bytes of the address, or nothing if the text is not one.
  std::optional<std::string_view> packed(std::string_view text);

  /// The key as `dual_stack` and `binary_ip` have it. Only an address changes.
  std::string_view spelled(std::string_view key, KeyKind kind) {
    return kind == KeyKind::address && (hasher_.dual_stack || hasher_.binary_ip) ? respelled(key) : key;
  }

 private:
  std::string_view respelled(std::string_view text);

  const Hasher& hasher_;
  std::array<char, 24> bytes_{};  // room for "::ffff:255.255.255.255"
};

}  // namespace ringway::detail
