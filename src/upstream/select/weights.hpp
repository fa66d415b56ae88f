// The one effective weight of each backend in service, at one moment: its weight times its ramp.
#pragma once

#include "upstream/select/snapshot.hpp"

namespace ringway::upstream {

class Weights {
 public:
  Weights() = default;
  Weights(const Snapshot& snapshot, net::Time now);

  /// Ramps move slowly, so one reckoning serves many requests. All workers make it for the same moments, or
  /// a key would go back and forth between two that differ.
  static net::Time last_step(net::Time now) { return now - now.time_since_epoch() % step; }
  bool is_current(net::Time now) const { return now < until_; }
  net::Time time() const { return time_; }

  /// The part of its keys that a member holds. A warming one's is relative to the warmest in the pool,
  /// because keys can be held back only for somebody else's sake.
  double level(std::size_t member) const { return members_[member].level; }
  /// Its part of the effective weight.
  double share(std::size_t member) const { return members_[member].weight / ends_.back(); }
  double weight(std::size_t member) const { return members_[member].weight; }
  /// The running total over Snapshot::serving.
  const std::vector<double>& ends() const { return ends_; }
  bool are_equal() const { return equal_; }

 private:
  static constexpr Duration step = 10ms;

  struct Member {
    double level = 1;
    double weight = 0;
  };

  std::vector<Member> members_;
  std::vector<double> ends_;
  net::Time time_;
  net::Time until_ = net::Time::max();
  bool equal_ = true;
};

}  // namespace ringway::upstream
