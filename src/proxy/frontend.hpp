// A listener: what all workers share of it, and what each has for itself.
#pragma once

#include <memory>

#include "http/options.hpp"
#include "net/stream/proxy_header.hpp"
#include "net/tls/context.hpp"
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
};
inline constexpr std::array<std::string_view, 10> listener_error_names{
    "accept",   "untrusted_peer", "proxy_protocol", "tls_handshake", "timeout",
    "no_route", "no_key",         "no_backend",     "flow_evicted",  "datagram_dropped"};

struct ListenerCounters {
  net::Traffic traffic;
  telemetry::Counter connections;
  telemetry::ResponseTally responses;  // those that no pool was chosen for
  std::array<telemetry::Counter, listener_error_names.size()> errors;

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
};

/// A listener's settings with the files that they name loaded.
struct ListenerPlan {
  /// Throws Invalid.
  ListenerPlan(config::Listener listener, const config::Pools& pools);
  ListenerPlan(const ListenerPlan&) = delete;

  const config::Listener settings;
  const route::RouteTable routes;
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

    Duration timeout(std::optional<Duration> config::Route::Timeouts::* which, Duration otherwise) const {
      return route != nullptr ? (route->timeouts.*which).value_or(otherwise) : otherwise;
    }
  };

  std::shared_ptr<const ListenerPlan> plan;
  ListenerCounters& counters;
  telemetry::AccessLog& access_log;
  std::vector<Destination> destinations;  // for each outlet of each route, and then for no match

  const config::Listener& settings() const { return plan->settings; }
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
