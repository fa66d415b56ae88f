// The settings of a pool of Redis or memcached servers.
#include <algorithm>

#include "config/read/password.hpp"
#include "config/read/readers.hpp"

namespace ringway::config {
namespace {

std::optional<Protocol> find_store(const Section& section, const Pool& pool,
                                   const std::vector<PoolUse>& uses) {
  const auto first = std::ranges::find_if(uses, is_store, &PoolUse::protocol);
  if (first == uses.end()) return std::nullopt;
  for (const PoolUse& use : uses) {
    if (use.protocol == first->protocol || use.protocol == Protocol::tcp || use.protocol == Protocol::udp)
      continue;
    section.report().error(
        use.mark, fmt::format("pool \"{}\" cannot serve this listener: its backends speak {}", pool.name,
                              first->protocol == Protocol::redis ? "Redis" : "memcached"));
  }
  return first->protocol;
}

void set_defaults(Pool& pool) {
  // A shard that returns would serve what it held before its keys were written elsewhere.
  pool.failover = pool.balance != Balance::hash;
  pool.timeouts.response = 5s;
  pool.timeouts.idle = 60s;
}

void read_password(Section& section, Credentials& credentials, Protocol protocol) {
  Kind<std::string> secret = as::any_text();
  secret.show = [](const std::string&) { return literal("hidden"); };
  section.read("password", credentials.password, secret);
  if (credentials.password) check_password(section, "password", *credentials.password, protocol);
}

}  // namespace

void check_password(const Section& section, std::string_view key, std::string_view password,
                    Protocol protocol) {
  constexpr std::size_t most_size = 4 * kib;
  if (password.empty() || password.size() > most_size)
    section.error(key, fmt::format("{}: a password has 1 to {} bytes", key, most_size));
  if (protocol == Protocol::memcached && text::is_one_of(' ', password))
    section.error(key, fmt::format("{}: a memcached password cannot have a space", key));
}

void read_credentials(Section& section, Credentials& credentials, Protocol protocol) {
  credentials.file = section.read_file("password_file");
  if (credentials.file) {
    section.refuse({"password"}, "\"password_file\" has the password");
  } else {
    read_password(section, credentials, protocol);
  }
  if (!credentials.file && !section.has("password"))
    return section.refuse({"username"}, "there is no password");
  const auto is_word = [](std::string_view name) {
    return !name.empty() && name.size() <= 256 &&
           std::ranges::none_of(name, [](char letter) { return letter == ' ' || text::is_control(letter); });
  };
  section.read("username", credentials.username, as::text_if(is_word, "one word of at most 256 bytes"));
  if (protocol == Protocol::memcached && !section.has("username"))
    section.error(credentials.file ? "password_file" : "password",
                  R"(with a password, memcached needs a "username")");
}

void read_store(Section& section, Pool& pool, const std::vector<PoolUse>& uses) {
  pool.store = find_store(section, pool, uses);
  if (pool.store) set_defaults(pool);
  // A pool that nothing uses yet may hold any setting.
  if (pool.store || uses.empty()) {
    read_credentials(section, pool.credentials, pool.store.value_or(Protocol::redis));
  } else {
    section.refuse({"password", "password_file", "username"},
                   "no Redis or memcached listener uses this pool");
  }
  if (pool.store == Protocol::redis || (uses.empty() && section.has("database"))) {
    section.read("database", pool.database, as::integer(0));
  } else {
    section.refuse({"database"}, "no Redis listener uses this pool");
  }
}

void check_store(Section& section, const Pool& pool) {
  if (!pool.store) return;
  if (pool.max_load && pool.failover && pool.balance == Balance::hash)
    section.refuse({"max_load"}, "a busy shard's keys would go to shards that do not hold them");
  if (pool.moves) section.refuse({"moves"}, "Ringway does not move the keys of Redis or memcached");
  if (pool.previous) section.refuse({"previous"}, "Ringway does not move the keys of Redis or memcached");
  if (pool.queue) section.refuse({"queue"}, "a Redis or memcached command does not wait for a backend");
  if (pool.send_proxy_protocol != net::ProxyProtocol::off)
    section.refuse({"send_proxy_protocol"}, "Redis and memcached clients share their backend connections");
}

}  // namespace ringway::config
