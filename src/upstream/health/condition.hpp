// What live traffic has shown of a backend. Each way of being ejected ends by the evidence that can see
// its cause: a TCP check passes against a frozen process, so it cannot bring one back.
#pragma once

#include <array>
#include <cstdint>

namespace ringway::upstream {

enum class Condition : std::uint8_t {
  well,
  unreachable,  // connections fail
  failing,      // requests fail
  broken,       // a probe fails too
  silent,       // a probe goes unanswered
};

enum class Evidence : std::uint8_t {
  connections_fail,
  requests_fail,
  probe_fails,
  probe_unanswered,
  probe_answered,
  checks_pass,  // `rise` times since the ejection, on the port that the traffic uses
  overruled,    // by checks that have seen the fault too and so will tell its end, or by a reload
  time_is_up,
};

constexpr Condition after(Condition condition, Evidence evidence) {
  using enum Condition;
  // clang-format off
  constexpr std::array<std::array<Condition, 8>, 5> next{{
      // connections requests     probe        probe        probe        checks   over-  time
      // fail        fail         fails        unanswered   answered     pass     ruled  is up
      {unreachable,  failing,     broken,      silent,      well,        well,    well,  well},    // well
      {unreachable,  unreachable, unreachable, unreachable, unreachable, well,    well,  well},    // unreachable
      {failing,      failing,     broken,      silent,      failing,     failing, well,  well},    // failing
      {broken,       broken,      broken,      silent,      well,        broken,  well,  well},    // broken
      {silent,       silent,      broken,      silent,      well,        silent,  well,  silent},  // silent
  }};
  // clang-format on
  return next[static_cast<std::size_t>(condition)][static_cast<std::size_t>(evidence)];
}

}  // namespace ringway::upstream
