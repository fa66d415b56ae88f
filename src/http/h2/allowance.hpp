// How often something may happen: so many times in a burst, and then once for each interval.
#pragma once

#include <algorithm>

#include "net/loop/loop.hpp"

namespace ringway::http {

template <int Burst, int IntervalMs>
class Allowance {
 public:
  /// Returns false once it is overdrawn.
  bool spend() {
    constexpr std::chrono::milliseconds interval(IntervalMs);
    repaid_at_ = std::max(repaid_at_, net::now()) + interval;
    return repaid_at_ <= net::now() + Burst * interval;
  }

 private:
  net::Time repaid_at_;
};

}  // namespace ringway::http
