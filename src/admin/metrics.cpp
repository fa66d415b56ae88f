#include "admin/metrics.hpp"

#include <set>

#include "admin/command_metrics.hpp"
#include "admin/discovery_metrics.hpp"
#include "admin/move_views.hpp"
#include "admin/stage_metrics.hpp"
#include "telemetry/exposition.hpp"
#include "telemetry/log.hpp"
#include "upstream/moves/past.hpp"

namespace ringway::admin {
namespace {

using proxy::ListenerCounters;
using telemetry::Metric;
using upstream::BackendCounters;
using upstream::PoolCounters;

constexpr Metric requests{"requests_total",
                          "HTTP requests that have ended, by the status that the client got."};
constexpr Metric request_duration{"request_duration_seconds",
                                  "Time from a request's head to the end of its response."};
constexpr Metric connections_active{"connections_active", "Open client connections, or UDP flows."};
constexpr Metric connections{"connections_total", "Client connections accepted, or UDP flows started."};
constexpr Metric received{"received_bytes_total", "Bytes received from clients."};
constexpr Metric sent{"sent_bytes_total", "Bytes sent to clients."};
constexpr Metric listener_errors{"listener_errors_total",
                                 "Connections, flows and datagrams that a listener could not serve."};
constexpr Metric certificate_expiry{"certificate_expiry_timestamp_seconds",
                                    "When a certificate in use expires."};
constexpr Metric backend_up{"backend_up",
                            "1 unless the backend fails its checks, is ejected or does not resolve."};
constexpr Metric key_share{"backend_key_share_ratio", "The backend's share of the pool's keys."};
constexpr Metric active_requests{"backend_active_requests",
                                 "Requests, connections and flows that the backend holds."};
constexpr Metric backend_errors{"backend_errors_total", "Attempts that failed at the backend."};
constexpr Metric health_checks{"health_checks_total", "Health checks, by result."};
constexpr Metric selections{"selections_total", "How often a key reached its owner, and why not."};
constexpr Metric retries{"retries_total", "Attempts at a further backend."};
constexpr Metric retries_denied{"retries_denied_total", "Retries and hedges that the budget did not allow."};
constexpr Metric hedges{"hedges_total", "Slow requests that were also sent to a second backend."};
constexpr Metric hedges_won{"hedges_won_total", "Those that the second backend answered first."};
constexpr Metric ejections{"ejections_total", "Backends taken out for what live traffic showed."};
constexpr Metric pool_backends{"pool_backends", "The pool's members, whatever their state."};
constexpr Metric pool_serving{"pool_backends_serving", "The healthy members that take traffic."};
constexpr Metric pool_pending{"pool_change_pending",
                              "1 while the members from before a reload serve, for want of new ones."};
constexpr Metric queue_length{"queue_length", "Requests and connections that wait for a backend."};
constexpr Metric queued{"queued_total",
                        "Requests and connections that came to the queue, by how that ended."};
constexpr Metric queue_wait{"queue_wait_seconds", "Time spent in the queue."};
constexpr Metric replica_errors{"replica_errors_total",
                                "Replicas that failed, or fell behind and were dropped."};
constexpr Metric hot_keys{"hot_keys", "Keys that are spread over several backends now."};
constexpr Metric rebuilds{"placement_rebuilds_total", "Snapshots of the pool that have been built."};
constexpr Metric rebuild_duration{"placement_rebuild_duration_seconds",
                                  "Time to build a snapshot of the pool."};
constexpr Metric moved{"placement_moved_ratio", "The share of keys that the pool's last change moved."};
constexpr Metric fingerprint{"placement_fingerprint", "Equal on instances that place keys alike."};
constexpr Metric reloads{"config_reloads_total", "Reloads of the configuration, by result."};
constexpr Metric last_reload{"config_last_reload_successful",
                             "0 if the last reload failed and an older configuration serves."};
constexpr Metric lines_dropped{"log_lines_dropped_total", "Log lines lost to a slow or full disk."};
constexpr Metric worker_connections{"worker_connections", "Open client connections and flows on a worker."};
constexpr Metric build_info{"build_info", "Always 1."};

// In the order of http::Fault.
constexpr std::array<std::string_view, http::fault_count> fault_names{
    "refused",     "connect_timeout", "unreachable", "local_shortage", "tls",
    "certificate", "closed",          "malformed",   "head_too_large", "timeout"};

std::vector<const telemetry::Histogram*> parts(const telemetry::PerWorker<PoolCounters>& counters,
                                               telemetry::Histogram PoolCounters::* which) {
  std::vector<const telemetry::Histogram*> found;
  for (const PoolCounters& one : counters) found.push_back(&(one.*which));
  return found;
}

class Scrape {
 public:
  explicit Scrape(const Controls& controls) {
    for (const auto& listener : controls.listeners()) listeners_.insert(listener->stats->name);
    for (const auto& listener : controls.listeners()) add_listener(*listener);
    for (const auto& entry : controls.pools()) {
      if (entry.second->snapshot()) add_pool(entry.first, *entry.second);
    }
    for (const auto& [file, expiry] : certificates_) out_.add(certificate_expiry, {{"file", file}}, expiry);
    add_discovery_metrics(out_, controls.pools());
    add_command_metrics(out_, controls);
    add_process(controls.status());
  }

  std::string text() && { return std::move(out_).text(); }

 private:
  void add_responses(const auto& per_worker, std::string_view pool, std::string_view backend) {
    std::map<std::pair<std::string_view, int>, std::uint64_t> totals;
    for (const auto& counters : per_worker) {
      counters.responses.for_each([&](telemetry::ListenerName listener, int status, std::uint64_t count) {
        if (listeners_.contains(listener)) totals[{*listener, status}] += count;
      });
    }
    for (const auto& [key, count] : totals) {
      out_.add(requests,
               {{"listener", key.first},
                {"pool", pool},
                {"backend", backend},
                {"code", std::to_string(key.second)}},
               count);
    }
  }

  void add_certificates(std::span<const net::Identity> identities) {
    for (const net::Identity& identity : identities) {
      certificates_[identity.file.path] = static_cast<double>(identity.expiry().time_since_epoch().count());
    }
  }

  void add_listener(const proxy::ListenerPlan& listener) {
    const std::string_view name = listener.settings.name;
    const auto& counters = listener.stats->per_worker;
    const telemetry::Labels labels{{"listener", name}};
    out_.add(connections_active, labels, std::uint64_t{listener.stats->active});
    out_.add(connections, labels, counters.sum(&ListenerCounters::connections));
    out_.add(received, labels,
             counters.sum([](const ListenerCounters& one) -> auto& { return one.traffic.received; }));
    out_.add(sent, labels,
             counters.sum([](const ListenerCounters& one) -> auto& { return one.traffic.sent; }));
    for (std::size_t kind = 0; kind < proxy::listener_error_names.size(); ++kind) {
      out_.add(listener_errors, {{"listener", name}, {"kind", proxy::listener_error_names[kind]}},
               counters.sum([&](const ListenerCounters& one) -> auto& { return one.errors[kind]; }));
    }
    add_responses(counters, "", "");
    add_stage_metrics(out_, listener);
    if (listener.tls) add_certificates(listener.tls->identities());
  }

  void add_pool(std::string_view name, const upstream::Pool& pool) {
    const upstream::Snapshot& snapshot = *pool.snapshot();
    const config::Pool& settings = *snapshot.roster->settings;
    const auto& counters = pool.link()->stats->per_worker;
    const telemetry::Labels labels{{"pool", name}};
    add_responses(counters, name, "");
    out_.add(request_duration, labels, parts(counters, &PoolCounters::durations));
    out_.add(pool_pending, labels, pool.is_pending() ? 1.0 : 0.0);
    out_.add(pool_backends, labels, std::uint64_t{snapshot.statuses.size()});
    const auto is_healthy = [&](std::size_t member) { return snapshot.statuses[member].healthy; };
    out_.add(pool_serving, labels,
             static_cast<std::uint64_t>(std::ranges::count_if(snapshot.serving, is_healthy)));
    for (std::size_t outcome = 0; outcome < upstream::outcome_names.size(); ++outcome) {
      out_.add(selections, {{"pool", name}, {"outcome", upstream::outcome_names[outcome]}},
               counters.sum([&](const PoolCounters& one) -> auto& { return one.selections[outcome]; }));
    }
    out_.add(retries, labels, counters.sum(&PoolCounters::retries));
    out_.add(retries_denied, labels, counters.sum(&PoolCounters::retries_denied));
    if (settings.ejection) out_.add(ejections, labels, pool.ejections());
    if (settings.queue) add_queue(name, *pool.link()->stats);
    if (settings.hedge) {
      out_.add(hedges, labels, counters.sum(&PoolCounters::hedges));
      out_.add(hedges_won, labels, counters.sum(&PoolCounters::hedges_won));
    }
    if (settings.replicate) {
      out_.add(replica_errors, {{"pool", name}, {"kind", "failed"}},
               counters.sum(&PoolCounters::replicas_failed));
      out_.add(replica_errors, {{"pool", name}, {"kind", "dropped"}},
               counters.sum(&PoolCounters::replicas_dropped));
    }
    if (settings.hot_keys) out_.add(hot_keys, labels, std::uint64_t{snapshot.hot_keys.size()});
    out_.add(rebuilds, labels, pool.rebuilds().count);
    out_.add(rebuild_duration, labels, std::array{&pool.rebuilds().durations});
    out_.add(moved, labels, pool.rebuilds().last_moved);
    if (snapshot.placement) out_.add(fingerprint, labels, snapshot.fingerprint);
    for (std::size_t member = 0; member < snapshot.statuses.size(); ++member) add_backend(name, pool, member);
    if (settings.moves) add_move_metrics(out_, pool);
    if (!snapshot.past) return;
    for (const auto& outsider : snapshot.past->outsiders) {
      const upstream::BackendStats& stats = *outsider.stats;
      add_responses(stats.per_worker, name, stats.name);
      out_.add(active_requests, {{"pool", name}, {"backend", stats.name}}, stats.active());
    }
  }

  void add_queue(std::string_view pool, const upstream::PoolStats& stats) {
    out_.add(queue_length, {{"pool", pool}}, std::uint64_t{stats.line->length});
    out_.add(queue_wait, {{"pool", pool}}, parts(stats.per_worker, &PoolCounters::wait_durations));
    for (std::size_t end = 0; end < upstream::waited_names.size(); ++end) {
      out_.add(queued, {{"pool", pool}, {"result", upstream::waited_names[end]}},
               stats.per_worker.sum([&](const PoolCounters& one) -> auto& { return one.waits[end]; }));
    }
  }

  void add_backend(std::string_view pool_name, const upstream::Pool& pool, std::size_t member) {
    const upstream::Snapshot::Status& status = pool.snapshot()->statuses[member];
    const upstream::Roster& roster = *pool.snapshot()->roster;
    const upstream::Pool::Standing& standing = pool.standing(member);
    const std::string_view name = standing.stats->name;
    const auto& counters = standing.stats->per_worker;
    const telemetry::Labels labels{{"pool", pool_name}, {"backend", name}};
    out_.add(backend_up, labels, status.healthy ? 1.0 : 0.0);
    out_.add(key_share, labels, pool.share(member));
    out_.add(active_requests, labels, counters.sum(&BackendCounters::active));
    add_responses(counters, pool_name, name);
    for (std::size_t kind = 0; kind < fault_names.size(); ++kind) {
      const std::uint64_t count =
          counters.sum([&](const BackendCounters& one) -> auto& { return one.errors[kind]; });
      // One kind always shows, so that the metric exists. All would be ten series for each healthy backend.
      if (count > 0 || kind == 0)
        out_.add(backend_errors, {{"pool", pool_name}, {"backend", name}, {"kind", fault_names[kind]}},
                 count);
    }
    if (roster.settings->health_check) {
      out_.add(health_checks, {{"pool", pool_name}, {"backend", name}, {"result", "success"}},
               standing.checks_passed);
      out_.add(health_checks, {{"pool", pool_name}, {"backend", name}, {"result", "failure"}},
               standing.checks_failed);
    }
    if (const auto& tls = roster.members[member].endpoint->tls; tls && member == 0)
      add_certificates(tls->identities());
  }

  void add_process(const ProcessStatus& status) {
    out_.add(reloads, {{"result", "success"}}, status.reloads_succeeded);
    out_.add(reloads, {{"result", "failure"}}, status.reloads_failed);
    out_.add(last_reload, {}, status.last_reload_succeeded ? 1.0 : 0.0);
    out_.add(lines_dropped, {{"log", "access"}}, status.access_lines_dropped);
    out_.add(lines_dropped, {{"log", "process"}}, log::dropped_lines());
    for (std::size_t worker = 0; worker < status.worker_connections.size(); ++worker) {
      out_.add(worker_connections, {{"worker", std::to_string(worker)}},
               std::uint64_t{status.worker_connections[worker]});
    }
    out_.add(build_info, {{"version", telemetry::version()}, {"io_engine", status.io_engine}}, 1.0);
  }

  telemetry::Exposition out_;
  std::set<telemetry::ListenerName> listeners_;
  std::map<std::string, double> certificates_;
};

}  // namespace

std::string metrics_text(const Controls& controls) {
  return Scrape(controls).text();
}

}  // namespace ringway::admin
