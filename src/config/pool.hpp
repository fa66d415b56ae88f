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

  /// One turn of a TCP check's conversation.
  struct Step {
    std::string send;
    std::optional<expr::Pattern> expect;

    bool operator==(const Step&) const = default;
  };

  Type type = Type::tcp;
  std::vector<Step> steps;
  std::string method = "GET";
  std::vector<std::pair<std::string, std::string>> headers;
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
  std::uint32_t database = 0;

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

/// A cookie that holds the name of its backend, as HAProxy's does.
struct BackendCookie {
  std::string name;
  bool prefix = false;  // the cookie is the application's, and the name goes before its value
  std::string attributes = "path=/";
  bool hide = false;  // from the backend
  bool nocache = false;
};

struct Queue {
  Duration timeout = 5s;
  std::uint32_t size = 1000;
  bool while_down = true;
  bool overflow = true;  // a key whose backend is full goes to the next before it waits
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
enum class UseBackups : std::uint8_t { all, first };
enum class CloseWhen : std::uint8_t { down, relieved };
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
  std::optional<BackendCookie> backend_cookie;
  std::vector<Backend> backends;
  UseBackups use_backups = UseBackups::all;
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
  std::vector<CloseWhen> close_when;
  std::optional<int> connect_error_status;  // nothing: by the cause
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
