// Whether so many connections are active that a short wait will gather events from several. The rate of
// events cannot tell: one client that waits for each answer is busy too, and a wait would only slow it.
#pragma once

#include <utility>

#include "net/loop/loop.hpp"

namespace ringway::net {

class Crowd {
 public:
  /// Each connection keeps one, so that it counts once in a window.
  using Stamp = std::uint16_t;

  static constexpr std::size_t least = 32;
  static constexpr Duration window = 1ms;
  /// Waking for each event costs more than serving it, so a turn waits this long for this many.
  static constexpr std::chrono::nanoseconds gathering_time = 50us;
  static constexpr unsigned enough_events = 16;

  void note(Stamp& stamp) { active_ += std::exchange(stamp, current_) != current_ ? 1 : 0; }

  /// By the window that has just ended.
  bool is_present(Time now) {
    if (now < ends_) return present_;
    present_ = std::exchange(active_, 0) >= least && now < ends_ + window;
    ends_ = now + window;
    ++current_;
    return present_;
  }

 private:
  Time ends_;
  std::size_t active_ = 0;
  Stamp current_ = 1;
  bool present_ = false;
};

}  // namespace ringway::net
