// Builds the Prometheus text for one scrape, through prometheus-cpp.
#pragma once

#include <initializer_list>
#include <map>
#include <span>
#include <string_view>

#include <prometheus/metric_family.h>

#include "telemetry/counters.hpp"

namespace ringway::telemetry {

struct Metric {
  std::string_view name;  // without the ringway_ prefix; a counter if it ends in _total
  std::string_view help;
};

using Labels = std::initializer_list<std::pair<std::string_view, std::string_view>>;

class Exposition {
 public:
  void add(const Metric& metric, Labels labels, double value);
  void add(const Metric& metric, Labels labels, std::uint64_t value) {
    add(metric, labels, static_cast<double>(value));
  }
  /// The sum of several workers' histograms.
  void add(const Metric& metric, Labels labels, std::span<const Histogram* const> parts);

  std::string text() &&;

 private:
  prometheus::ClientMetric& series(const Metric& metric, prometheus::MetricType type, Labels labels);

  std::map<std::string_view, prometheus::MetricFamily> families_;
};

std::string_view version();

}  // namespace ringway::telemetry
