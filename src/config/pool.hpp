// A pool's settings.
#pragma once

#include <optional>

#include "base/time.hpp"
#include "config/backend.hpp"
#include "config/common.hpp"
#include "config/key.hpp"
#include "net/stream/proxy_header.hpp"
#include "net/tls/options.hpp"

namespace ringway::config {

enum class HttpVersion : std::uint8_t { http1, http2 };

struct HealthCheck {
  enum class Type : std::uint8_t { tcp, http, grpc, redis, memcached };

  Type type = Type::tcp;
  std::string path = "/";
  std::optional<std::uint16_t> port;
  std::optional<std::string> host;
  Statuses statuses{{{200, 399}}};
  std::optional<std::string> body_contains;
  std::optional<std::string> service;
  // The pool's, unless given.
  bool tls = false;
  HttpVersion protocol = HttpVersion::http1;
  net::ProxyProtocol send_proxy_protocol = net::ProxyProtocol::off;
  Credentials credentials;

  Duration interval = 2s;
  Duration timeout = 1s;
  std::uint32_t rise = 2;
  std::uint32_t fall = 3;

  bool operator==(const HealthCheck&) const = default;
};

struct Ejection {
  std::uint32_t failures = 5;
  Statuses statuses;
  Duration duration = 10s;
  double max_share = 0.5;
};

struct Retry {
  std::uint32_t attempts = 3;
  Statuses statuses;
  bool on_timeout = false;
  std::size_t body_buffer = 64 * kib;
};

struct StickyCookie {
  enum class SameSite : std::uint8_t { lax, strict, none };

  std::string name;
  std::optional<Duration> max_age;
  bool pin = false;
  SameSite same_site = SameSite::lax;
  std::optional<bool> secure;  // nothing: where the request came over HTTPS
  std::optional<std::string> domain;
  std::string path = "/";
};

struct Queue {
  Duration timeout = 5s;
  std::uint32_t size = 1000;
};

struct Hedge {
  Duration after = {};
};

struct HotKeys {
  double share = 0.05;
  std::uint32_t spread = 3;

  bool operator==(const HotKeys&) const = default;
};

struct Replicate {
  std::uint32_t copies = 3;
  std::vector<std::string> methods{"PUT", "DELETE", "PURGE"};
  std::uint32_t write_quorum = 0;  // a majority unless given
  std::uint32_t read_quorum = 1;
  std::string version_header;
};

struct MovePolicy {
  std::optional<Duration> warm;
  std::optional<std::string> header;
  Statuses fallback;
  Duration window = 1h;  // or just `warm`, where nothing else would use it
  std::optional<double> standby;

  bool remembers_changes() const { return warm || header || !fallback.ranges.empty(); }
};

enum class Balance : std::uint8_t { hash, round_robin, least_request };
enum class OnMissingKey : std::uint8_t { spread, reject };
enum class OnAllDown : std::uint8_t { reject, try_anyway };
enum class OnOwnerChange : std::uint8_t { keep, close };

struct Pool {
  struct Timeouts {
    Duration connect = 2s;
    Duration response = 60s;
    Duration idle = 4s;
  };

  std::string name;
  Balance balance = Balance::hash;
  Options placement;  // its `algorithm` also names the two that have no key
  KeyRule key{expr::Value::of({{expr::Source::Kind::client_ip}})};
  bool states_key = false;
  OnMissingKey on_missing_key = OnMissingKey::spread;
  std::optional<StickyCookie> sticky_cookie;
  std::vector<Backend> backends;
  HttpVersion protocol = HttpVersion::http1;
  std::optional<net::ClientTls> tls;
  bool server_name_from_host = false;
  std::optional<Protocol> store;  // what the backends are, if a Redis or memcached listener uses the pool
  Credentials credentials;
  std::uint32_t database = 0;
  net::ProxyProtocol send_proxy_protocol = net::ProxyProtocol::off;
  std::optional<HealthCheck> health_check;
  std::optional<net::ClientTls> check_tls;  // where the checks use TLS and the traffic does not
  std::optional<Ejection> ejection;
  bool failover = true;
  OnAllDown on_all_down = OnAllDown::reject;
  OnOwnerChange on_owner_change = OnOwnerChange::keep;
  Retry retry;
  std::optional<Queue> queue;
  std::optional<Hedge> hedge;
  Timeouts timeouts;
  std::optional<double> max_load;
  std::optional<Duration> slow_start;
  std::optional<HotKeys> hot_keys;
  std::optional<Replicate> replicate;
  std::optional<MovePolicy> moves;
  std::optional<std::string> previous;  // the pool whose placement this one replaces
};

}  // namespace ringway::config
