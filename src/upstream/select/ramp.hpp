// The part of its keys that a backend holds, over time: slow start and gradual draining.
#pragma once

#include <cmath>

#include "net/loop/loop.hpp"

namespace ringway::upstream {

/// Each key has a threshold, fixed by its hash, and belongs to the backend while the level is above it.
/// The level moves one way, so a key switches once.
struct Ramp {
  double from = 1;
  double to = 1;
  net::Time start = {};
  net::Time end = {};
  std::uint32_t kept_weight = 0;  // of a backend whose weight was raised: the ramp is for the rest
  bool joins = false;             // it was not in the mapping before

  static Ramp between(double from, double to, net::Time start, Duration length) {
    return {from, to, start, start + length};
  }

  double level(net::Time now) const {
    if (now >= end) return to;
    return now <= start ? from
                        : from + (to - from) * (std::chrono::duration<double>(now - start) / (end - start));
  }

  /// Goes on from the effective weight of now, in the way that disturbs fewer of the keys that it holds.
  Ramp raised(std::uint32_t old_weight, std::uint32_t new_weight, net::Time now, Duration length) const {
    const double weight = effective(old_weight, now);
    const bool is_small_step = now < end && new_weight - old_weight < old_weight - kept_weight;
    const auto kept = is_small_step ? kept_weight : static_cast<std::uint32_t>(std::lround(weight));
    return {std::max(weight - kept, 0.0) / (new_weight - kept), 1, now, now + length, kept, true};
  }

  /// The weight that every policy reads.
  double effective(std::uint32_t weight, net::Time now) const {
    return kept_weight + (weight - kept_weight) * level(now);
  }
};

}  // namespace ringway::upstream
