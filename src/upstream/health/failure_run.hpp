// A backend's resets and timeouts since its last answer. A request can cause those, so what tells against
// the backend is the number of different keys.
#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <vector>

#include "net/loop/loop.hpp"

namespace ringway::upstream {

/// Any thread may use it.
class FailureRun {
 public:
  struct Count {
    std::uint32_t failures;
    std::uint32_t keys;
    bool new_key;
  };

  Count add(std::uint64_t key_hash, net::Time now);
  /// The failures of about the last minute, whatever answers came between them.
  double lately(net::Time now) const;
  /// Writes nothing if it is empty, so the cache line stays shared while all is well.
  void clear() {
    if (!empty()) forget();
  }
  bool empty() const { return failures_.load(std::memory_order_relaxed) == 0; }

 private:
  void forget();
  double faded(net::Time now) const;

  std::atomic<std::uint32_t> failures_ = 0;
  mutable std::mutex mutex_;
  double lately_ = 0;
  net::Time last_;
  std::uint32_t keys_ = 0;
  std::vector<std::uint64_t> recent_;
};

}  // namespace ringway::upstream
