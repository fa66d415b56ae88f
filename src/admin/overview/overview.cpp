#include "admin/overview/overview.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "admin/overview/findings.hpp"
#include "admin/overview/readings.hpp"
#include "base/text.hpp"
#include "http/url.hpp"
#include "telemetry/exposition.hpp"

namespace ringway::admin {
namespace {

namespace json = boost::json;

constexpr std::size_t rows_shown = 30;
constexpr std::size_t findings_shown = 20;
constexpr std::array<std::string_view, 3> severity_names{"note", "warning", "critical"};
constexpr std::array<std::string_view, 5> protocol_names{"http", "tcp", "udp", "redis", "memcached"};

/// A listener or a pool, examined.
struct Row {
  std::string_view name;
  std::string_view unit;
  const Series* series;
  Findings findings;
  const proxy::ListenerPlan* listener = nullptr;
  const upstream::Pool* pool = nullptr;
};

std::string_view name_of(Severity severity) {
  return severity_names[static_cast<std::size_t>(severity)];
}

Severity worst_of(const Findings& findings) {
  return findings.empty() ? Severity::note : std::ranges::max(findings, {}, &Finding::severity).severity;
}

std::string_view health_of(Severity worst) {
  return worst == Severity::note ? "ok" : name_of(worst);
}

std::set<std::string_view> pools_of(const proxy::ListenerPlan& listener) {
  std::set<std::string_view> names;
  for (const route::RoutePlan& plan : listener.routes.plans()) {
    for (const auto& outlet : plan.outlets()) {
      if (outlet.pool) names.insert(*outlet.pool);
    }
  }
  return names;
}

json::value seconds_json(const std::optional<Latency>& latency, float Latency::* which) {
  if (!latency) return nullptr;
  return std::round(double{(*latency).*which} * 1e6) / 1e6;
}

json::object history_json(const Series& series, Tick latest) {
  const Tick count = std::min(latest, ticks_kept);
  std::vector<Sample> samples(count, Sample{0});
  for (const Sample& sample : series.samples()) samples[count - 1 - (latest - sample.tick)] = sample;
  const auto column = [&](auto pick) {
    json::array values;
    values.reserve(count);
    for (const Sample& sample : samples) values.emplace_back(std::invoke(pick, sample));
    return values;
  };
  return {{"requests", column(&Sample::requests)},
          {"failures", column(&Sample::failures)},
          {"median", column([](const Sample& one) { return seconds_json(one.latency, &Latency::median); })},
          {"p99", column([](const Sample& one) { return seconds_json(one.latency, &Latency::p99); })},
          {"backends_failing", column(&Sample::backends_failing)},
          {"queued", column(&Sample::queued)}};
}

void describe(json::object& view, const proxy::ListenerPlan& listener) {
  const std::set<std::string_view> pools = pools_of(listener);
  view["protocol"] = protocol_names[static_cast<std::size_t>(listener.settings.protocol)];
  view["listen"] = listener.settings.listen.text();
  view["connections"] = listener.stats->active.load();
  view["pools"] = json::array(pools.begin(), pools.end());
}

void describe(json::object& view, const upstream::Pool& pool) {
  const Census census = census_of(pool);
  const config::Pool& settings = pool.snapshot()->settings();
  view["algorithm"] = settings.placement.algorithm;
  view["backends"] = census.backends;
  view["serving"] = census.serving;
  view["failing"] = census.failing;
  view["failover"] = fails_over(settings);
  view["finds_hot_keys"] = settings.hot_keys.has_value();
  view["queue_size"] = settings.queue ? json::value(settings.queue->size) : nullptr;
}

json::object row_json(const Row& row, Tick latest) {
  const Window window = row.series->window();
  json::object view{{"name", row.name},
                    {"health", health_of(worst_of(row.findings))},
                    {"unit", row.unit},
                    {"rate", window.rate()},
                    {"failing_share", window.failing_share()},
                    {"median", seconds_json(window.latency, &Latency::median)},
                    {"p99", seconds_json(window.latency, &Latency::p99)}};
  if (row.listener != nullptr) describe(view, *row.listener);
  if (row.pool != nullptr) describe(view, *row.pool);
  view["history"] = history_json(*row.series, latest);
  return view;
}

// The worst come first, and then those that have something to show. The rest keep their order.
json::object rows_json(const std::vector<Row>& rows, auto is_wanted, Tick latest) {
  std::vector<const Row*> wanted;
  for (const Row& row : rows) {
    if (is_wanted(row)) wanted.push_back(&row);
  }
  std::ranges::stable_sort(wanted, std::greater(), [](const Row* row) {
    return std::pair(worst_of(row->findings), !row->series->samples().empty());
  });
  json::array shown;
  for (std::size_t i = 0; i < std::min(wanted.size(), rows_shown); ++i)
    shown.emplace_back(row_json(*wanted[i], latest));
  return {{"count", rows.size()}, {"matching", wanted.size()}, {"shown", std::move(shown)}};
}

// A listener's failures are not news where one of its pools has reported them.
bool repeats_a_pool(const Finding& finding, const Row& row, const std::vector<Row>& pools) {
  if (row.listener == nullptr || !finding.counts_failures) return false;
  const auto says_as_much = [&](const Finding& other) {
    return other.counts_failures && other.severity >= finding.severity;
  };
  return std::ranges::any_of(pools_of(*row.listener), [&](std::string_view name) {
    const auto pool = std::ranges::lower_bound(pools, name, {}, &Row::name);
    return pool != pools.end() && pool->name == name && std::ranges::any_of(pool->findings, says_as_much);
  });
}

void add_verdict(json::object& view, const std::vector<Row>& pools, const std::vector<Row>& listeners,
                 const Findings& of_process) {
  std::vector<std::pair<const Finding*, const Row*>> all;
  for (const Finding& finding : of_process) all.emplace_back(&finding, nullptr);
  for (const auto* rows : {&pools, &listeners}) {
    for (const Row& row : *rows) {
      for (const Finding& finding : row.findings) {
        if (!repeats_a_pool(finding, row, pools)) all.emplace_back(&finding, &row);
      }
    }
  }
  std::ranges::stable_sort(all, std::greater(), [](const auto& entry) { return entry.first->severity; });

  json::array shown;
  for (const auto& [finding, row] : std::span(all).first(std::min(all.size(), findings_shown))) {
    const bool is_pool = row != nullptr && row->pool != nullptr;
    const bool is_listener = row != nullptr && row->listener != nullptr;
    const json::value lasted = (finding->lasted * tick_length).count();
    shown.emplace_back(json::object{{"severity", name_of(finding->severity)},
                                    {"summary", finding->summary},
                                    {"detail", finding->detail},
                                    {"pool", is_pool ? json::value(row->name) : nullptr},
                                    {"listener", is_listener ? json::value(row->name) : nullptr},
                                    {"seconds", finding->lasted > 0 ? lasted : nullptr}});
  }
  view["health"] = health_of(all.empty() ? Severity::note : all.front().first->severity);
  view["findings"] = json::object{{"count", all.size()}, {"shown", std::move(shown)}};
}

}  // namespace

Overview::Overview(const Controls& controls) : controls_(controls) {
  timer_.expire_at(start_ + tick_length);
}

void Overview::sample() {
  tick_ = std::max(static_cast<Tick>((net::now() - start_) / tick_length), tick_ + 1);
  for (const auto& listener : controls_.listeners())
    listeners_[listener->settings.name].add(tick_, reading_of(*listener));
  for (const auto& [name, pool] : controls_.pools()) pools_[name].add(tick_, reading_of(*pool));
  const auto is_gone = [this](const auto& entry) { return entry.second.latest() != tick_; };
  std::erase_if(listeners_, is_gone);
  std::erase_if(pools_, is_gone);
  timer_.expire_at(start_ + (tick_ + 1) * tick_length);
}

json::object Overview::view(std::string_view query) const {
  static const Series unsampled;
  const auto series_of = [](const SeriesByName& all, std::string_view name) {
    const auto found = all.find(name);
    return found != all.end() ? &found->second : &unsampled;
  };
  std::vector<Row> listeners;
  std::map<std::string_view, std::string_view> units;
  for (const auto& listener : controls_.listeners()) {
    const std::string_view name = listener->settings.name;
    const std::string_view unit = unit_of(listener->settings.protocol);
    const Series* series = series_of(listeners_, name);
    listeners.push_back({name, unit, series, examine(*listener, *series), listener.get()});
    for (const std::string_view pool : pools_of(*listener)) units.emplace(pool, unit);
  }
  std::vector<Row> pools;
  for (const auto& [name, pool] : controls_.pools()) {
    if (!pool->snapshot()) continue;
    const std::string_view unit = units.emplace(name, "requests").first->second;
    const Series* series = series_of(pools_, name);
    pools.push_back({name, unit, series, examine(*pool, unit, *series), nullptr, pool.get()});
  }

  const auto only = http::find_parameter(query, "pool");
  const std::string sought =
      http::decoded(only.value_or(http::find_parameter(query, "filter").value_or("")), true);
  const auto is_wanted = [&](const Row& row) {
    if (only) return row.pool != nullptr && row.name == sought;
    return text::lower(row.name).find(text::lower(sought)) != std::string::npos;
  };
  json::object view;
  add_verdict(view, pools, listeners, examine(controls_));
  view["version"] = telemetry::version();
  view["step"] = tick_length.count();
  view["listeners"] = rows_json(listeners, is_wanted, tick_);
  view["pools"] = rows_json(pools, is_wanted, tick_);
  return view;
}

}  // namespace ringway::admin
