// A listener: what all workers share of it, and what each has for itself.
#pragma once

#include <map>
#include <memory>

#include "http/options.hpp"
#include "net/stream/proxy_header.hpp"
#include "net/tls/context.hpp"
#include "proxy/edge/client_limit.hpp"
#include "proxy/edge/counters.hpp"
#include "proxy/http/stages/line.hpp"
#include "route/route_table.hpp"
#include "telemetry/access_log.hpp"
#include "upstream/local_pool.hpp"

namespace ringway::proxy {

enum class ListenerError : std::uint8_t {
  accept,
  untrusted_peer,
  proxy_protocol,
  tls_handshake,
  timeout,
  no_route,
  no_key,
  no_backend,
  flow_evicted,
  datagram_dropped,
  client_limit,
  bad_command,
  unread_replies,
  bad_password,
};
inline constexpr std::array<std::string_view, 14> listener_error_names{
    "accept",       "untrusted_peer", "proxy_protocol", "tls_handshake", "timeout",
    "no_route",     "no_key",         "no_backend",     "flow_evicted",  "datagram_dropped",
    "client_limit", "bad_command",    "unread_replies", "bad_password"};

/// What became of a Redis or memcached command.
enum class CommandResult : std::uint8_t { served, backend_error, local, refused, failed };
inline constexpr std::array<std::string_view, 5> command_result_names{"served", "backend_error", "local",
                                                                      "refused", "failed"};

struct ListenerCounters {
  net::Traffic traffic;
  telemetry::Counter connections;
  telemetry::Results results;  // but for Redis and memcached, which have `commands`
  telemetry::Histogram durations;
  telemetry::ResponseTally responses;  // those that no pool was chosen for
  std::array<telemetry::Counter, listener_error_names.size()> errors;
  std::array<telemetry::Counter, command_result_names.size()> commands;
  StageCounters stages;

  void count(ListenerError error, std::uint64_t times = 1) {
    errors[static_cast<std::size_t>(error)].add(times);
  }
};

/// A listener for as long as its name stays in the configuration.
struct ListenerStats {
  ListenerStats(const std::string& name, std::size_t workers)
      : name(telemetry::intern(name)), per_worker(workers) {}

  const telemetry::ListenerName name;
  telemetry::PerWorker<ListenerCounters> per_worker;
  alignas(net::cache_line) std::atomic<std::uint32_t> active = 0;
  std::atomic<std::uint32_t> accepting = 0;  // workers that may be about to add one
  alignas(net::cache_line) std::atomic<std::size_t> key_body_bytes = 0;  // set aside, over all requests
  ClientCounts clients;
};

/// A listener's settings with the files that they name loaded.
struct ListenerPlan {
  /// Throws Invalid.
  ListenerPlan(config::Listener listener, const config::Pools& pools, const stages::TrustedFields& trusted);
  ListenerPlan(const ListenerPlan&) = delete;

  const config::Listener settings;
  const route::RouteTable routes;
  const std::vector<stages::Line> lines;  // for each of the routes' plans, on HTTP
  const http::ServerOptions http_options;
  std::shared_ptr<const net::TlsServerContext> tls;
  // Set by the server.
  std::shared_ptr<ListenerStats> stats;
  std::uint32_t max_connections = 0;
};

/// One worker's view of one configuration of a listener. A request keeps the one it began with.
struct Frontend {
  struct Destination {
    const config::Route* route;  // null where none matched
    std::shared_ptr<upstream::LocalPool> pool;
    const route::RoutePlan& plan;
    const route::KeyReader& key;
    const stages::Line* line = nullptr;  // on HTTP
    std::shared_ptr<upstream::LocalPool> auth_pool = {};

    Duration timeout(std::optional<Duration> config::Route::Timeouts::* which, Duration otherwise) const {
      return route != nullptr ? (route->timeouts.*which).value_or(otherwise) : otherwise;
    }
  };

  using Pools = std::map<std::string, std::shared_ptr<upstream::LocalPool>>;

  Frontend(std::shared_ptr<const ListenerPlan> listener, std::size_t worker, telemetry::AccessLog& log,
           const Pools& pools);

  std::shared_ptr<const ListenerPlan> plan;
  ListenerCounters& counters;
  telemetry::AccessLog& access_log;
  std::vector<Destination> destinations;  // for each outlet of each route, and then for no match

  const config::Listener& settings() const { return plan->settings; }
  /// From 1, or 0 for none.
  std::size_t number_of(const config::Route* route) const {
    return route != nullptr ? route - settings().routes.data() + 1 : 0;
  }
  /// Null if backends could read the request's path as belonging to another route.
  const Destination* destination_of(const route::Request& request) const {
    const route::RoutePlan* found = plan->routes.plan_for(request);
    return found != nullptr ? &destinations[found->outlet_for(request).number] : nullptr;
  }
};

/// Where a listener's connections find its current configuration.
struct Port {
  std::shared_ptr<const Frontend> frontend;
};

}  // namespace ringway::proxy
