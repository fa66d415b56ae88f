#include "admin/discovery_metrics.hpp"

#include <algorithm>
#include <map>

namespace ringway::admin {
namespace {

using telemetry::Metric;

constexpr Metric dns_age{"dns_answer_age_seconds",
                         "Age of the oldest DNS answer that the pool's members rest on."};
constexpr Metric dns_failures{"dns_failures_total", "Failed look-ups of a name that a pool depends on."};
constexpr Metric discovery_age{
    "discovery_age_seconds", "Time since a Kubernetes watch was last live, or a file of backends last good."};
constexpr Metric discovery_failures{
    "discovery_failures_total",
    "Failed requests to the Kubernetes API, and failed readings of a file of backends."};

// Of the sources that share a label, such as two ports of one service.
struct Freshness {
  double oldest = 0;
  std::uint64_t failures = 0;

  void add(const upstream::Source& source) {
    oldest = std::max(oldest, std::chrono::duration<double>(source.age()).count());
    failures += source.failures();
  }
};

}  // namespace

void add_discovery_metrics(telemetry::Exposition& out, const upstream::Pools& pools) {
  std::map<std::string, std::uint64_t> failed_lookups;
  for (const auto& [name, pool] : pools) {
    if (!pool->snapshot()) continue;
    Freshness lookups;
    bool uses_dns = false;
    std::map<std::string, Freshness> others;
    pool->discovery().for_each_source([&](const upstream::Source& source) {
      if (source.kind() != upstream::Source::Kind::dns) return others[source.name()].add(source);
      uses_dns = true;
      lookups.add(source);
      failed_lookups[source.name()] = source.failures();
    });
    if (uses_dns) out.add(dns_age, {{"pool", name}}, lookups.oldest);
    for (const auto& [source, freshness] : others) {
      out.add(discovery_age, {{"pool", name}, {"source", source}}, freshness.oldest);
      out.add(discovery_failures, {{"pool", name}, {"source", source}}, freshness.failures);
    }
  }
  for (const auto& [name, count] : failed_lookups) out.add(dns_failures, {{"name", name}}, count);
}

}  // namespace ringway::admin
