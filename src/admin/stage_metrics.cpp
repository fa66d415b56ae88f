#include "admin/stage_metrics.hpp"

namespace ringway::admin {
namespace {

using proxy::ListenerCounters;
using proxy::StageCounters;
using proxy::stages::Line;
using telemetry::Metric;

constexpr Metric limited{"rate_limit_total", "Requests that met a rate limit, by what it did."};
constexpr Metric authenticated{"auth_total", "Requests that needed authentication, by how that ended."};
constexpr Metric password_checks{"password_checks_total", "Requests whose password was not in the cache."};
constexpr Metric bodies{"body_keys_total", "Request bodies that were read for a key, by how that ended."};
constexpr Metric body_bytes{"key_body_bytes", "How much of key_body_total is taken."};
constexpr Metric compressed{"compressed_responses_total", "Responses that were compressed."};
constexpr Metric skipped{"compression_skipped_total",
                         "Responses that went as they were, for want of memory."};
constexpr Metric compression_input{"compression_input_bytes_total", "Bytes before compression."};
constexpr Metric compression_output{"compression_output_bytes_total", "The same bytes after compression."};

}  // namespace

void add_stage_metrics(telemetry::Exposition& out, const proxy::ListenerPlan& listener) {
  const std::string_view name = listener.settings.name;
  const auto& counters = listener.stats->per_worker;
  const auto uses = [&](const auto& test) { return std::ranges::any_of(listener.lines, test); };
  const auto add = [&](const Metric& metric, telemetry::Counter StageCounters::* which) {
    out.add(metric, {{"listener", name}},
            counters.sum([&](const ListenerCounters& one) -> auto& { return one.stages.*which; }));
  };
  const auto add_each = [&](const Metric& metric, auto which, std::string_view label, const auto& values) {
    for (std::size_t i = 0; i < values.size(); ++i) {
      out.add(metric, {{"listener", name}, {label, values[i]}},
              counters.sum([&](const ListenerCounters& one) -> auto& { return (one.stages.*which)[i]; }));
    }
  };

  if (uses([](const Line& line) { return line.settings.rate_limits != nullptr; }))
    add_each(limited, &StageCounters::limited, "result", proxy::limited_names);
  if (uses([](const Line& line) { return line.settings.auth != nullptr; }))
    add_each(authenticated, &StageCounters::authenticated, "result", proxy::authenticated_names);
  if (uses([](const Line& line) { return line.users != nullptr; }))
    add(password_checks, &StageCounters::password_checks);
  if (uses([](const Line& line) { return !line.body_sources.empty(); })) {
    add_each(bodies, &StageCounters::bodies, "result", proxy::body_read_names);
    out.add(body_bytes, {{"listener", name}}, std::uint64_t{listener.stats->key_body_bytes});
  }
  if (uses([](const Line& line) { return line.settings.compress != nullptr; })) {
    add_each(compressed, &StageCounters::compressed, "encoding", config::encoding_names);
    add(skipped, &StageCounters::compression_skipped);
    add(compression_input, &StageCounters::compression_input);
    add(compression_output, &StageCounters::compression_output);
  }
}

}  // namespace ringway::admin
