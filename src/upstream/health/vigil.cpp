#include "upstream/health/vigil.hpp"

#include <algorithm>
#include <cmath>

namespace ringway::upstream {
namespace {

// Shorter stalls are ordinary: a collector's pause, a slow disk.
constexpr Duration least_silence = 2s;

}  // namespace

void Pace::add(std::uint64_t answers, std::uint64_t slowness) {
  if (answers == 0) return;
  constexpr double answers_remembered = 8;
  const auto count = static_cast<double>(answers);
  const double mean = static_cast<double>(slowness) / count;
  slowness_ = std::lerp(slowness_.value_or(mean), mean, count / (count + answers_remembered));
}

Duration Pace::usual() const {
  // A bit width is on average half a bit above the logarithm.
  return Duration(std::llround(std::exp2(slowness_.value_or(0) - 0.5)));
}

std::optional<Duration> Pace::suspect_silence() const {
  return slowness_ ? std::optional(std::max(least_silence, 3 * usual())) : std::nullopt;
}

Duration Pace::probe_patience() const {
  return std::max(least_silence, 2 * usual());
}

void Vigil::observe(const Pulse::Reading& reading, net::Time now, Pace& pace) {
  const bool answered = reading.answers != last_.answers;
  pace.add(reading.answers - last_.answers, reading.slowness - last_.slowness);
  last_ = reading;
  if (answered) last_answer_ = now;
  if (answered || reading.unanswered == 0) silent_since_.reset();
  if (reading.unanswered != 0 && reading.asked != excused_ && !silent_since_) silent_since_ = now;
}

void Vigil::excuse() {
  excused_ = last_.asked;
  silent_since_.reset();
}

}  // namespace ringway::upstream
