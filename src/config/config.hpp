// The configuration as plain, validated values. Defaults stand here and nowhere else.
#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "config/address.hpp"
#include "config/key.hpp"
#include "ringway/options.hpp"

namespace ringway {
using namespace std::chrono_literals;
using Duration = std::chrono::milliseconds;
}  // namespace ringway

namespace ringway::config {

inline constexpr std::size_t kib = 1024;

/// A file that the configuration names, and where it does so, for errors found on opening it.
struct File {
  std::string path;
  std::string origin = {};
};

struct StatusRange {
  int first = 0;
  int last = 0;

  bool operator==(const StatusRange&) const = default;
};

struct Statuses {
  std::vector<StatusRange> ranges;

  bool contains(int status) const {
    for (const StatusRange& range : ranges) {
      if (status >= range.first && status <= range.last) return true;
    }
    return false;
  }
  bool operator==(const Statuses&) const = default;
};

using NamedValues = std::vector<std::pair<std::string, std::string>>;

// Pools

struct Backend {
  enum class Source : std::uint8_t { address, dns, srv };

  Source source = Source::address;
  ringway::Backend identity;       // discovered members get their names from DNS
  Address address;                 // for srv, only a name
  std::uint32_t max_requests = 0;  // 0: no cap
  bool use_srv_weights = false;

  bool operator==(const Backend&) const = default;
};

struct HealthCheck {
  enum class Type : std::uint8_t { tcp, http, grpc };

  Type type = Type::tcp;
  std::string path = "/";
  std::optional<std::uint16_t> port;
  std::optional<std::string> host;
  Statuses statuses{{{200, 399}}};
  std::optional<std::string> body_contains;
  std::optional<std::string> service;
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
  std::string name;
  std::optional<Duration> max_age;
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

struct Certificate {
  File cert;
  File key;
};

struct BackendTls {
  std::optional<File> ca;
  std::optional<std::string> server_name;
  std::optional<Certificate> certificate;
  bool verify = true;
};

enum class Balance : std::uint8_t { hash, round_robin, least_request };
enum class HttpVersion : std::uint8_t { http1, http2 };
enum class ProxyProtocol : std::uint8_t { off, v1, v2 };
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
  KeyRule key{{KeySource{}}};
  OnMissingKey on_missing_key = OnMissingKey::spread;
  std::optional<StickyCookie> sticky_cookie;
  std::vector<Backend> backends;
  HttpVersion protocol = HttpVersion::http1;
  std::optional<BackendTls> tls;
  ProxyProtocol send_proxy_protocol = ProxyProtocol::off;
  std::optional<HealthCheck> health_check;
  std::optional<Ejection> ejection;
  OnAllDown on_all_down = OnAllDown::reject;
  OnOwnerChange on_owner_change = OnOwnerChange::keep;
  Retry retry;
  Timeouts timeouts;
  std::optional<double> max_load;
  std::optional<Duration> slow_start;
  std::optional<HotKeys> hot_keys;
  std::optional<Replicate> replicate;
};

// Listeners

struct Match {
  std::vector<std::string> hosts;  // or server names, on TCP; lower case, perhaps starting with "*."
  std::optional<std::string> path;
  std::optional<std::string> path_prefix;
  std::vector<std::string> methods;
  NamedValues headers;
};

struct HeaderEdits {
  NamedValues set;
  std::vector<std::string> remove;
};

struct Redirect {
  std::optional<std::string> scheme;
  std::optional<std::string> host;
  std::optional<std::string> path;
  int status = 302;
};

struct Respond {
  int status = 200;
  std::string body;
};

struct Route {
  struct Timeouts {
    std::optional<Duration> connect;
    std::optional<Duration> response;
    std::optional<Duration> tunnel;
  };

  Match match;
  // Exactly one of these three.
  std::optional<std::string> pool;
  std::optional<Redirect> redirect;
  std::optional<Respond> respond;

  KeyRule key;  // empty: the pool's
  bool strip_prefix = false;
  Timeouts timeouts;
  HeaderEdits request_headers;
  HeaderEdits response_headers;
};

struct ListenerTls {
  std::vector<Certificate> certificates;
  std::optional<File> client_ca;
};

enum class Protocol : std::uint8_t { http, tcp, udp };

struct Listener {
  struct Timeouts {
    Duration header = 10s;
    Duration idle = 60s;
    Duration tunnel = 1h;
  };
  struct Limits {
    std::size_t header_size = 64 * kib;
    std::optional<std::size_t> body_size;
    std::optional<std::uint32_t> connections;  // nothing: by the descriptor limit
    std::uint32_t streams = 128;
  };

  std::string name;
  Address listen;
  Protocol protocol = Protocol::http;
  std::optional<std::string> pool;
  std::vector<Route> routes;
  std::optional<ListenerTls> tls;
  std::optional<std::string> backend_header;
  bool proxy_protocol = false;
  std::vector<Cidr> trusted_proxies;
  Timeouts timeouts;
  Limits limits;
};

// The process

enum class IoEngine : std::uint8_t { automatic, epoll, io_uring };
enum class LogLevel : std::uint8_t { debug, info, warn, error };

struct Log {
  enum class Format : std::uint8_t { text, json };

  LogLevel level = LogLevel::info;
  Format format = Format::text;
};

struct AccessLog {
  enum class Format : std::uint8_t { json, combined };

  std::string path = "stdout";
  Format format = Format::json;
};

struct Dns {
  std::vector<IpPort> servers;  // empty: the system's
  Duration min_ttl = 1s;
  Duration max_ttl = 30s;
  Duration timeout = 2s;

  bool operator==(const Dns&) const = default;
};

struct Admin {
  Address listen = Address::parse("127.0.0.1:9901");
  std::optional<std::string> token;
};

struct Config {
  std::optional<std::uint32_t> workers;  // nothing: one for each core this process may use
  IoEngine io_engine = IoEngine::automatic;
  Duration shutdown_delay = 0s;
  Duration shutdown_grace = 30s;
  Dns dns;
  Log log;
  std::optional<AccessLog> access_log;
  std::optional<Admin> admin;
  std::vector<Listener> listeners;
  std::map<std::string, Pool, std::less<>> pools;
};

}  // namespace ringway::config
