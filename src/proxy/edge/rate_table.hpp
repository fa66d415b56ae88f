// The counts of all rate limits, for all workers, in a fixed amount of memory.
//
// A key is one time: when its allowance will be whole again. Each request moves that on by the rate's
// interval. A new key always gets a place, so a flood locks nobody out. It takes the place of the key that
// has been used least, and of those the newest, so a flood mostly displaces itself.
#pragma once

#include <array>
#include <chrono>
#include <mutex>
#include <string_view>

#include "base/pages.hpp"
#include "config/stages.hpp"

namespace ringway::proxy {

class RateTable {
 public:
  using Time = std::chrono::steady_clock::time_point;
  using Span = std::chrono::nanoseconds;

  struct Answer {
    bool granted;
    Span wait;  // if granted, until the request is within the plain rate; if not, until one would be granted
  };

  /// The process's own, which therefore outlasts every reload.
  static RateTable& shared();

  explicit RateTable(std::size_t keys);

  std::uint64_t tag_of(const config::RateLimit& limit, std::string_view key) const;
  Answer take(const config::RateLimit& limit, std::uint64_t tag, Time time);
  /// For a request that another limit has refused.
  void give_back(const config::RateLimit& limit, std::uint64_t tag);

 private:
  struct Entry {
    std::uint64_t tag;
    std::int64_t whole_at;  // in nanoseconds
    float interval;         // what a request cost then, so that a new rate can take the count over
    std::uint32_t uses;     // since the allowance was last whole, refused ones too
  };
  using Set = std::array<Entry, 8>;

  struct Stripe {
    std::mutex lock;
    Time latest;  // each worker brings the start of its own turn, which may be before another's
  };

  static Entry& place_for(Set& set, std::uint64_t tag, std::int64_t now);

  std::size_t set_count_;
  Pages<Set> sets_;
  std::uint64_t secret_ = 0;  // so that nobody can choose keys that share a set with another's
  std::array<Stripe, 1024> stripes_;
};

}  // namespace ringway::proxy
