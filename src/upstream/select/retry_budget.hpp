// Keeps retries from multiplying an overload: five requests earn one.
#pragma once

#include <algorithm>

namespace ringway::upstream {

class RetryBudget {
 public:
  void earn() { fifths_ = std::min(fifths_ + 1, most); }
  bool has_one() const { return fifths_ >= price; }

  /// Hedges are a luxury, so they leave some for requests that would otherwise fail.
  bool has_spare() const { return fifths_ >= reserve / 2 + price; }

  /// May go into debt, which later requests repay.
  void spend() { fifths_ = std::max(fifths_ - price, -most); }

  /// For a retry that is never refused. It leaves the reserve, so that it cannot cost another request its
  /// own.
  void charge() { fifths_ = std::max(fifths_ - price, std::min(fifths_, reserve)); }

 private:
  static constexpr int price = 5;
  static constexpr int reserve = 10 * price;
  static constexpr int most = 100 * price;

  int fifths_ = reserve;
};

}  // namespace ringway::upstream
