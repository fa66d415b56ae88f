// Finding the keys that take a large share of recent traffic, in fixed memory.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/time.hpp"

namespace ringway::upstream {

inline constexpr Duration hot_key_window = 500ms;

struct KeyCount {
  std::uint64_t hash = 0;
  std::string text;  // cut short if long; empty if it is a secret
  double count = 0;
};

/// One worker's traffic in one window.
struct KeySample {
  std::uint64_t total = 0;
  std::vector<KeyCount> frequent;
};

/// Misra and Gries's summary, in sets of four: a newcomer to a full set takes a vote from each of its
/// keys, so only the frequent ones stay.
class KeySketch {
 public:
  /// `text` is empty for a secret.
  void count(std::uint64_t hash, std::string_view text);
  bool empty() const { return total_ == 0; }
  /// The keys seen in at least `least_share` of the traffic. Starts a new window.
  KeySample take(double least_share);

 private:
  struct Slot {
    std::uint64_t hash = 0;
    std::uint32_t votes = 0;
    std::uint32_t seen = 0;  // since it took this slot
    std::uint8_t size = 0;
    std::array<char, 111> text{};
  };

  std::array<std::array<Slot, 4>, 128> sets_{};
  std::uint64_t total_ = 0;
};

/// Merges all workers' samples. Each window weighs half as much as the next.
class HotKeyTracker {
 public:
  struct HotKey {
    KeyCount key;
    double share;
  };

  void add(const KeySample& sample);
  /// Ends a window. Returns whether the set of hot keys changed.
  bool decide(double hot_share);
  bool idle() const { return total_ == 0; }

  /// Hottest first.
  const std::vector<HotKey>& hottest() const { return hot_; }
  std::vector<std::uint64_t> sorted_hashes() const;

 private:
  std::map<std::uint64_t, KeyCount> counts_;
  double total_ = 0;
  std::vector<HotKey> hot_;
};

}  // namespace ringway::upstream
