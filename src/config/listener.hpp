// A listener's settings.
#pragma once

#include <optional>

#include "base/address.hpp"
#include "config/common.hpp"
#include "config/route.hpp"
#include "net/tls/options.hpp"

namespace ringway::config {

struct Listener {
  struct Timeouts {
    Duration header = 10s;
    Duration idle = 60s;  // zero, for Redis and memcached, is no limit
    Duration tunnel = 1h;
  };
  struct Limits {
    std::size_t header_size = 64 * kib;
    std::optional<std::size_t> body_size;
    std::optional<std::uint32_t> connections;  // nothing: by the descriptor limit
    std::optional<std::uint32_t> connections_per_client;
    std::uint32_t streams = 128;
    std::size_t command_size = 512 * kib * kib;
    std::size_t reply_buffer = 64 * kib * kib;
    std::size_t key_body = kib * kib;
    std::size_t key_body_total = 128 * kib * kib;
  };

  std::string name;
  Address listen;
  std::optional<std::uint32_t> mode;  // of a Unix socket's file
  Protocol protocol = Protocol::http;
  std::optional<std::string> pool;
  std::vector<Route> routes;
  std::optional<net::ServerTls> tls;
  Credentials credentials;
  std::optional<std::string> backend_header;
  std::optional<std::string> via;
  bool cancel_on_close = false;
  bool proxy_protocol = false;
  std::vector<Cidr> trusted_proxies;
  Timeouts timeouts;
  Limits limits;
  Stages stages;
  Habits habits;
};

}  // namespace ringway::config
