#include "telemetry/exposition.hpp"

#include <limits>

#include <prometheus/text_serializer.h>

namespace ringway::telemetry {

using prometheus::MetricType;

prometheus::ClientMetric& Exposition::series(const Metric& metric, MetricType type, Labels labels) {
  prometheus::MetricFamily& family = families_[metric.name];
  if (family.name.empty())
    family = {"ringway_" + std::string(metric.name), std::string(metric.help), type, {}};
  prometheus::ClientMetric& added = family.metric.emplace_back();
  added.label.reserve(labels.size());
  for (const auto& [name, value] : labels) added.label.push_back({std::string(name), std::string(value)});
  return added;
}

void Exposition::add(const Metric& metric, Labels labels, double value) {
  if (metric.name.ends_with("_total")) {
    series(metric, MetricType::Counter, labels).counter.value = value;
  } else {
    series(metric, MetricType::Gauge, labels).gauge.value = value;
  }
}

void Exposition::add(const Metric& metric, Labels labels, std::span<const Histogram* const> parts) {
  auto& histogram = series(metric, MetricType::Histogram, labels).histogram;
  const auto& bounds = Histogram::bounds_in_microseconds;
  for (std::size_t bucket = 0; bucket <= bounds.size(); ++bucket) {
    for (const Histogram* part : parts) histogram.sample_count += part->buckets[bucket].value();
    if (bucket < bounds.size())
      histogram.bucket.push_back({histogram.sample_count, static_cast<double>(bounds[bucket]) / 1e6});
  }
  for (const Histogram* part : parts)
    histogram.sample_sum += static_cast<double>(part->total_microseconds.value()) / 1e6;
}

std::string Exposition::text() && {
  std::vector<prometheus::MetricFamily> all;
  all.reserve(families_.size());
  for (auto& entry : families_) all.push_back(std::move(entry.second));
  return prometheus::TextSerializer().Serialize(all);
}

std::string_view version() {
  return RINGWAY_VERSION;
}

}  // namespace ringway::telemetry
