// Counters that each worker keeps for itself, and that a scrape adds up.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <functional>
#include <string>
#include <vector>

#include "net/counter.hpp"

namespace ringway::telemetry {

using net::Counter;

/// One slot for each worker, on cache lines of its own.
template <class Counters>
class PerWorker {
 public:
  explicit PerWorker(std::size_t workers) : slots_(workers) {}

  Counters& operator[](std::size_t worker) { return slots_[worker]; }
  auto begin() const { return slots_.begin(); }
  auto end() const { return slots_.end(); }

  /// `pick` is a member, or a function that gives a Counter.
  std::uint64_t sum(auto pick) const {
    std::uint64_t total = 0;
    for (const Counters& slot : slots_) total += std::invoke(pick, slot).value();
    return total;
  }

 private:
  struct alignas(net::cache_line) Slot : Counters {};
  std::vector<Slot> slots_;
};

/// Requests, commands, connections or flows, and those of them that Ringway or a backend failed.
struct Results {
  void count(bool has_failed) {
    all.add();
    if (has_failed) failed.add();
  }

  Counter all;
  Counter failed;
};

struct Histogram {
  static constexpr std::array<std::int64_t, 16> bounds_in_microseconds{
      500,     1'000,   2'500,     5'000,     10'000,    25'000,     50'000,     100'000,
      250'000, 500'000, 1'000'000, 2'500'000, 5'000'000, 10'000'000, 30'000'000, 60'000'000};

  void observe(std::chrono::nanoseconds duration) {
    const std::int64_t microseconds = std::chrono::ceil<std::chrono::microseconds>(duration).count();
    std::size_t bucket = 0;
    while (bucket < bounds_in_microseconds.size() && microseconds > bounds_in_microseconds[bucket]) ++bucket;
    buckets[bucket].add();
    total_microseconds.add(static_cast<std::uint64_t>(microseconds));
  }

  std::array<Counter, bounds_in_microseconds.size() + 1> buckets;
  Counter total_microseconds;
};

/// A listener's name, at an address that lasts as long as the process.
using ListenerName = const std::string*;

/// For the control thread only.
ListenerName intern(const std::string& name);

/// Responses by listener and status. It only grows, so a scrape can read it while its worker writes.
class ResponseTally {
 public:
  ResponseTally() = default;
  ResponseTally(const ResponseTally&) = delete;
  ~ResponseTally();

  void count(ListenerName listener, int status);

  void for_each(auto visit) const {
    for (const Entry* entry = first_.load(std::memory_order_acquire); entry != nullptr; entry = entry->next) {
      visit(entry->listener, entry->status, entry->count.value());
    }
  }

 private:
  struct alignas(net::cache_line) Entry {
    ListenerName listener;
    int status;
    Entry* next;
    Counter count = {};
  };

  std::atomic<Entry*> first_ = nullptr;
};

}  // namespace ringway::telemetry
