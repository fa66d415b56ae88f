// The settings of a pool of Redis or memcached servers.
#include <algorithm>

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

}  // namespace

void read_credentials(Section& section, Credentials& credentials, Protocol protocol) {
  credentials.file = section.read_file("password_file");
  if (!credentials.file) return section.refuse({"username"}, "there is no \"password_file\"");
  const auto is_word = [](std::string_view name) {
    return !name.empty() && name.size() <= 256 &&
           std::ranges::none_of(name, [](char letter) { return letter == ' ' || text::is_control(letter); });
  };
  section.read("username", credentials.username, as::text_if(is_word, "one word of at most 256 bytes"));
  if (protocol == Protocol::memcached && !section.has("username"))
    section.error("password_file", R"(with "password_file", memcached needs a "username")");
}

void read_store(Section& section, Pool& pool, const std::vector<PoolUse>& uses) {
  pool.store = find_store(section, pool, uses);
  if (pool.store) set_defaults(pool);
  // A pool that nothing uses yet may hold any setting.
  if (pool.store || uses.empty()) {
    read_credentials(section, pool.credentials, pool.store.value_or(Protocol::redis));
  } else {
    section.refuse({"password_file", "username"}, "no Redis or memcached listener uses this pool");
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
