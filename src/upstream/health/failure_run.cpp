#include "upstream/health/failure_run.hpp"

#include <algorithm>

namespace ringway::upstream {

FailureRun::Count FailureRun::add(std::uint64_t key_hash) {
  constexpr std::size_t remembered = 256;
  const std::lock_guard lock(mutex_);
  const bool new_key = std::ranges::find(recent_, key_hash) == recent_.end();
  if (new_key) {
    if (recent_.size() < remembered) recent_.emplace_back();
    recent_[keys_++ % remembered] = key_hash;
  }
  return {++failures_, keys_, new_key};
}

void FailureRun::forget() {
  const std::lock_guard lock(mutex_);
  failures_ = keys_ = 0;
  recent_.clear();
}

}  // namespace ringway::upstream
