#include "kv/wire.hpp"

#include <fmt/core.h>

#include "base/text.hpp"
#include "kv/redis/resp.hpp"

namespace ringway::kv {
namespace {

constexpr std::string_view default_user = "default";

bool same_secret(std::string_view given, std::string_view wanted) {
  std::size_t difference = given.size() ^ wanted.size();
  for (std::size_t i = 0; i < given.size() && !wanted.empty(); ++i)
    difference |= static_cast<unsigned char>(given[i] ^ wanted[i % wanted.size()]);
  return difference == 0;
}

void add(Greeting& greeting, std::initializer_list<std::string_view> words) {
  redis::append_list(greeting.bytes, words);
  ++greeting.replies;
}

}  // namespace

bool Login::accepts(std::string_view name, std::string_view secret) const {
  const bool knows_password = !password || same_secret(secret, *password);
  return name == username.value_or(default_user) && knows_password;
}

Greeting greeting(Wire wire, const Login& login, std::uint32_t database) {
  Greeting said;
  if (wire == Wire::memcached) {
    if (!login.password) return said;
    const std::string secret = fmt::format("{} {}", login.username.value_or(default_user), *login.password);
    // A server that wants no password takes this for an item, so it has expired already.
    return {fmt::format("set ringway-login 0 -1 {}\r\n{}\r\n", secret.size(), secret), 1};
  }
  if (login.password && login.username) add(said, {"AUTH", *login.username, *login.password});
  if (login.password && !login.username) add(said, {"AUTH", *login.password});
  if (wire == Wire::resp3) add(said, {"HELLO", "3"});
  if (database != 0) add(said, {"SELECT", std::to_string(database)});
  return said;
}

Greeting health_check(Wire wire, const Login& login, std::uint32_t database) {
  Greeting said = greeting(wire, login, database);
  if (wire == Wire::memcached) return {said.bytes + "version\r\n", said.replies + 1};
  add(said, {"PING"});
  return said;
}

bool is_healthy_reply(Wire wire, std::string_view reply) {
  return wire == Wire::memcached ? reply.starts_with("VERSION ") : reply == "+PONG\r\n";
}

std::string failure_reply(Wire wire, std::string_view why) {
  return fmt::format("{} {}\r\n", wire == Wire::memcached ? "SERVER_ERROR" : "-ERR", text::printable(why));
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t most_quoted = 128;
  return text::printable(text.substr(0, std::min(most_quoted, text.find("\r\n"))));
}

}  // namespace ringway::kv
