// Where a walk without a key starts.
#pragma once

#include <functional>

#include "upstream/select/weights.hpp"

namespace ringway::upstream {

/// Each gives a place in Snapshot::serving, by the effective weights.
class Rotation {
 public:
  void restart() { credits_.clear(); }

  std::size_t next_in_turn(const Weights& weights);
  static std::size_t less_busy_of_two(const Weights& weights,
                                      const std::function<std::uint64_t(std::size_t place)>& active);
  static std::size_t at_random(const Weights& weights);

 private:
  std::size_t turns_ = 0;
  std::vector<double> credits_;
};

}  // namespace ringway::upstream
