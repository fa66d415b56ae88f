// What a connection to a backend speaks, and the few things that Ringway says in it by itself.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace ringway::kv {

enum class Wire : std::uint8_t { resp2, resp3, memcached };
inline constexpr std::size_t wire_count = 3;

struct Login {
  std::optional<std::string_view> username = {};
  std::optional<std::string_view> password = {};

  /// Takes as long for a near miss as for any other.
  bool accepts(std::string_view name, std::string_view secret) const;
};

/// Commands that must each succeed.
struct Greeting {
  std::string bytes;
  std::uint32_t replies = 0;
};

/// What a new connection says before it can be used. It may be nothing.
Greeting greeting(Wire wire, const Login& login, std::uint32_t database);
/// A greeting that ends with PING or `version`.
Greeting health_check(Wire wire, const Login& login, std::uint32_t database);
bool is_healthy_reply(Wire wire, std::string_view reply);

/// An error reply for what went wrong behind Ringway. `why` may be any text.
std::string failure_reply(Wire wire, std::string_view why);

/// The start of a peer's text, fit to be quoted in one line.
std::string excerpt(std::string_view text);

}  // namespace ringway::kv
