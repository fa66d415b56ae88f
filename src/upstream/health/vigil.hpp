// Noticing that a backend takes requests and answers none. Workers keep its pulse, and the control thread
// feels it from time to time.
#pragma once

#include <bit>
#include <optional>

#include "net/counter.hpp"
#include "net/loop/loop.hpp"

namespace ringway::upstream {

/// One worker's requests to one backend.
class Pulse {
 public:
  struct Reading {
    std::uint64_t asked = 0;
    std::uint64_t answers = 0;
    std::uint64_t slowness = 0;    // the sum of the answers' logarithms of time
    std::uint64_t unanswered = 0;  // a bit for each kind of request
  };

  /// `request_hash` is equal for requests that are alike.
  void ask(std::uint64_t request_hash) {
    asked_.add();
    unanswered_.store(unanswered_.load(std::memory_order_relaxed) | std::uint64_t{1} << request_hash % 64,
                      std::memory_order_relaxed);
  }

  void answer(net::Clock::duration time, bool others_wait) {
    answers_.add();
    slowness_.add(std::bit_width(static_cast<std::uint64_t>(time / 1ms)));
    if (!others_wait) unanswered_.store(0, std::memory_order_relaxed);
  }

  void add_to(Reading& sum) const {
    sum.asked += asked_.value();
    sum.answers += answers_.value();
    sum.slowness += slowness_.value();
    sum.unanswered |= unanswered_.load(std::memory_order_relaxed);
  }

 private:
  net::Counter asked_;
  net::Counter answers_;
  net::Counter slowness_;
  std::atomic<std::uint64_t> unanswered_ = 0;
};

/// How long a pool's answers usually take. It is a geometric mean, so a few long polls count for little.
class Pace {
 public:
  void add(std::uint64_t answers, std::uint64_t slowness);
  /// The silence that is suspect in this pool. Nothing until it has answered anything.
  std::optional<Duration> suspect_silence() const;
  Duration probe_patience() const;

 private:
  Duration usual() const;

  std::optional<double> slowness_;
};

/// One backend's pulse over time.
class Vigil {
 public:
  void observe(const Pulse::Reading& reading, net::Time now, Pace& pace);
  /// For how long it has owed an answer and given none.
  net::Clock::duration silence(net::Time now) const { return silent_since_ ? now - *silent_since_ : 0s; }
  net::Time last_answer() const { return last_answer_; }
  /// Whether requests pile up, unlike ones or many, and a probe has not yet explained that.
  bool is_unexplained(std::uint64_t held) const {
    constexpr std::uint64_t pile = 4;
    return (std::popcount(last_.unanswered) > 1 || held >= pile) && last_.asked != excused_;
  }
  /// It has answered a probe. Only further requests can bring it under suspicion again.
  void excuse();

 private:
  Pulse::Reading last_;
  std::optional<net::Time> silent_since_;
  net::Time last_answer_;
  std::uint64_t excused_ = 0;
};

}  // namespace ringway::upstream
