#include "admin/command_metrics.hpp"

namespace ringway::admin {
namespace {

using telemetry::Metric;

constexpr Metric commands{"commands_total", "Redis and memcached commands that have ended, by result."};
constexpr Metric backend_commands{"backend_commands_total",
                                  "Commands, and parts of commands, that were sent to the backend."};

}  // namespace

void add_command_metrics(telemetry::Exposition& out, const Controls& controls) {
  for (const auto& listener : controls.listeners()) {
    if (!is_store(listener->settings.protocol)) continue;
    for (std::size_t result = 0; result < proxy::command_result_names.size(); ++result) {
      out.add(commands,
              {{"listener", listener->settings.name}, {"result", proxy::command_result_names[result]}},
              listener->stats->per_worker.sum(
                  [&](const proxy::ListenerCounters& one) -> auto& { return one.commands[result]; }));
    }
  }
  for (const auto& [name, pool] : controls.pools()) {
    if (!pool->snapshot() || !pool->snapshot()->settings().store) continue;
    for (const upstream::Roster::Member& member : pool->snapshot()->roster->members) {
      out.add(backend_commands, {{"pool", name}, {"backend", member.stats->name}},
              member.stats->per_worker.sum(&upstream::BackendCounters::commands));
    }
  }
}

}  // namespace ringway::admin
