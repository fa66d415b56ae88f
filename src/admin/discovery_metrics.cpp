#include "admin/discovery_metrics.hpp"

namespace ringway::admin {
namespace {

using telemetry::Metric;

constexpr Metric dns_age{"dns_answer_age_seconds",
                         "Age of the oldest DNS answer that the pool's members rest on."};
constexpr Metric dns_failures{"dns_failures_total", "Failed look-ups of a name that a pool depends on."};

}  // namespace

void add_discovery_metrics(telemetry::Exposition& out, const upstream::Pools& pools) {
  std::map<std::string, std::uint64_t> failures;
  for (const auto& [name, pool] : pools) {
    if (!pool->snapshot()) continue;
    std::optional<double> oldest;
    pool->discovery().for_each_lookup([&](const upstream::Lookup& lookup) {
      oldest = std::max(oldest.value_or(0), std::chrono::duration<double>(lookup.age()).count());
      failures[lookup.name()] = lookup.failures();
    });
    if (oldest) out.add(dns_age, {{"pool", name}}, *oldest);
  }
  for (const auto& [name, count] : failures) out.add(dns_failures, {{"name", name}}, count);
}

}  // namespace ringway::admin
