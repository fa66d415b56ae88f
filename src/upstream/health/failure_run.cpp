#include "upstream/health/failure_run.hpp"

#include <algorithm>
#include <cmath>

namespace ringway::upstream {

FailureRun::Count FailureRun::add(std::uint64_t key_hash, net::Time now) {
  constexpr std::size_t remembered = 256;
  const std::lock_guard lock(mutex_);
  lately_ = faded(now) + 1;
  last_ = now;
  const bool new_key = std::ranges::find(recent_, key_hash) == recent_.end();
  if (new_key) {
    if (recent_.size() < remembered) recent_.emplace_back();
    recent_[keys_++ % remembered] = key_hash;
  }
  return {++failures_, keys_, new_key};
}

double FailureRun::lately(net::Time now) const {
  const std::lock_guard lock(mutex_);
  return faded(now);
}

double FailureRun::faded(net::Time now) const {
  constexpr std::chrono::duration<double> half_life = 30s;
  return lately_ * std::exp2((last_ - now) / half_life);
}

void FailureRun::forget() {
  const std::lock_guard lock(mutex_);
  failures_ = keys_ = 0;
  recent_.clear();
}

}  // namespace ringway::upstream
