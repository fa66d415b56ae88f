// A number that one thread changes and any thread reads.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace ringway::net {

inline constexpr std::size_t cache_line = 64;

/// With a single writer, a load and a store do the work of a locked addition.
class Counter {
 public:
  void add(std::uint64_t amount = 1) { value_.store(value() + amount, std::memory_order_relaxed); }
  void subtract(std::uint64_t amount = 1) { value_.store(value() - amount, std::memory_order_relaxed); }
  std::uint64_t value() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::uint64_t> value_ = 0;
};

struct Traffic {
  Counter received;
  Counter sent;
};

}  // namespace ringway::net
