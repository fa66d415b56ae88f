// The last minutes of one listener or pool, as samples of its counters. It has no clock: its caller counts
// ticks.
#pragma once

#include <array>
#include <chrono>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "telemetry/counters.hpp"

namespace ringway::admin {

/// The number of a sampling interval, from 1.
using Tick = std::uint32_t;

inline constexpr std::chrono::seconds tick_length{2};
inline constexpr Tick ticks_kept = 150;

using Buckets = std::array<std::uint64_t, telemetry::Histogram::bounds_in_microseconds.size() + 1>;

/// What the counters say at one moment. Commands, connections and flows count as requests.
struct Reading {
  std::uint64_t requests = 0;
  std::uint64_t failures = 0;
  Buckets durations = {};
  std::uint32_t backends_failing = 0;
  std::uint32_t queued = 0;
  // Of a pool's backends.
  std::uint64_t asked = 0;
  std::uint64_t answers = 0;
  std::uint64_t held = 0;  // by those that owe an answer
};

/// In seconds, estimated from buckets as Prometheus does.
struct Latency {
  float median;
  float p99;
};

struct Sample {
  Tick tick;
  std::uint32_t requests = 0;
  std::uint32_t failures = 0;
  std::uint32_t backends_failing = 0;
  std::uint32_t queued = 0;
  std::optional<Latency> latency = {};
  bool is_stalled = false;  // requests came or piled up, and no backend answered any
};

/// The last 10 seconds, or the last minute where those hold too few requests to judge by.
struct Window {
  Tick ticks = 0;
  std::uint64_t requests = 0;
  std::uint64_t failures = 0;
  std::optional<Latency> latency = {};

  double rate() const;
  double failing_share() const;
};

class Series {
 public:
  void add(Tick tick, const Reading& reading);

  /// Oldest first. A tick in which nothing happened has none, so what is idle takes no room.
  std::span<const Sample> samples() const { return samples_; }
  Tick latest() const { return latest_; }
  Window window() const;
  /// For how many ticks this member of a sample has been set.
  Tick run_of(auto Sample::* gauge) const {
    Tick length = 0;
    for (auto sample = samples_.rbegin(); sample != samples_.rend(); ++sample, ++length) {
      if (sample->tick + length != latest_ || !((*sample).*gauge)) break;
    }
    return length;
  }
  /// Ticks since the failures began, or 0 once enough has gone well to say that they have ended.
  Tick failing_for() const;
  /// The usual median latency before the last half minute, if there was enough traffic to tell.
  std::optional<float> usual_median() const;
  /// The highest p99 of the ticks in which backends answered.
  std::optional<float> slowest() const;

 private:
  struct Durations {
    Tick tick;
    Buckets counts;
  };

  Window window_of(Tick ticks) const;

  Reading last_;
  Tick first_ = 0;
  Tick latest_ = 0;
  std::vector<Sample> samples_;
  std::vector<Durations> durations_;  // of the last few samples, because quantiles do not add up
};

}  // namespace ringway::admin
