#include "admin/overview/series.hpp"

#include <algorithm>
#include <functional>
#include <numeric>
#include <ranges>

namespace ringway::admin {
namespace {

constexpr Tick short_window = 5;
constexpr Tick long_window = 30;
constexpr std::uint64_t enough_requests = 20;
constexpr std::uint64_t pile = 4;

// A name that was removed and added again within one tick has new counters.
std::uint32_t growth(std::uint64_t before, std::uint64_t now) {
  return static_cast<std::uint32_t>(now >= before ? now - before : now);
}

float quantile(const Buckets& counts, double rank) {
  const auto& bounds = telemetry::Histogram::bounds_in_microseconds;
  double lower = 0;
  for (std::size_t i = 0; i < bounds.size(); ++i) {
    const auto count = static_cast<double>(counts[i]);
    const auto upper = static_cast<double>(bounds[i]);
    if (rank <= count) return static_cast<float>((lower + (upper - lower) * rank / count) / 1e6);
    rank -= count;
    lower = upper;
  }
  return static_cast<float>(lower / 1e6);
}

std::optional<Latency> latency_of(const Buckets& counts) {
  const auto total = static_cast<double>(std::accumulate(counts.begin(), counts.end(), std::uint64_t{0}));
  if (total == 0) return std::nullopt;
  return Latency{quantile(counts, total * 0.5), quantile(counts, total * 0.99)};
}

}  // namespace

double Window::rate() const {
  return ticks > 0 ? static_cast<double>(requests) / static_cast<double>((ticks * tick_length).count()) : 0;
}

// The two counters are not read at one instant, so a failure can be a tick ahead of its request.
double Window::failing_share() const {
  return failures > 0 ? static_cast<double>(failures) / static_cast<double>(std::max(requests, failures)) : 0;
}

void Series::add(Tick tick, const Reading& reading) {
  if (first_ == 0) first_ = tick;
  latest_ = tick;
  const auto is_kept = [tick](const Sample& sample) { return tick - sample.tick < ticks_kept; };
  samples_.erase(samples_.begin(), std::ranges::find_if(samples_, is_kept));

  Buckets counts{};
  std::ranges::transform(last_.durations, reading.durations, counts.begin(), growth);
  const Sample sample{.tick = tick,
                      .requests = growth(last_.requests, reading.requests),
                      .failures = growth(last_.failures, reading.failures),
                      .backends_failing = reading.backends_failing,
                      .queued = reading.queued,
                      .latency = latency_of(counts),
                      .is_stalled = reading.answers == last_.answers &&
                                    (reading.asked > last_.asked || reading.held >= pile)};
  last_ = reading;
  if (sample.latency) {
    if (durations_.size() == short_window) durations_.erase(durations_.begin());
    durations_.push_back({tick, counts});
  }
  const bool has_traffic =
      sample.requests > 0 || sample.failures > 0 || sample.queued > 0 || sample.is_stalled;
  if (!has_traffic && sample.backends_failing == 0) return;
  samples_.reserve(ticks_kept);
  samples_.push_back(sample);
}

Window Series::window_of(Tick ticks) const {
  Window window{std::min(ticks, latest_ + 1 - first_)};
  for (auto sample = samples_.rbegin(); sample != samples_.rend() && latest_ - sample->tick < ticks;
       ++sample) {
    window.requests += sample->requests;
    window.failures += sample->failures;
  }
  Buckets counts{};
  for (const Durations& some : durations_) {
    if (latest_ - some.tick < ticks) std::ranges::transform(counts, some.counts, counts.begin(), std::plus());
  }
  window.latency = latency_of(counts);
  return window;
}

Window Series::window() const {
  const Window recent = window_of(short_window);
  return recent.requests >= enough_requests ? recent : window_of(long_window);
}

Tick Series::failing_for() const {
  constexpr std::uint64_t convincing_requests = 100;
  Tick start = latest_ + 1;
  Window clean;
  for (const Sample& sample : std::ranges::reverse_view(samples_)) {
    if (sample.failures > 0) {
      start = sample.tick;
      clean = {};
    } else if (sample.requests > 0) {
      clean.requests += sample.requests;
      if (++clean.ticks == short_window || clean.requests >= convincing_requests) break;
    }
  }
  return latest_ + 1 - start;
}

std::optional<float> Series::usual_median() const {
  constexpr Tick left_out = 15;
  std::vector<float> medians;
  for (const Sample& sample : samples_) {
    if (sample.latency && latest_ - sample.tick >= left_out) medians.push_back(sample.latency->median);
  }
  if (medians.size() < short_window) return std::nullopt;
  const auto middle = medians.begin() + std::ssize(medians) / 2;
  std::ranges::nth_element(medians, middle);
  return *middle;
}

std::optional<float> Series::slowest() const {
  std::optional<float> found;
  for (const Sample& sample : samples_) {
    if (sample.latency && !sample.is_stalled) found = std::max(found.value_or(0), sample.latency->p99);
  }
  return found;
}

}  // namespace ringway::admin
