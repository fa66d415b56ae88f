#include "admin/overview/series.hpp"

#include <doctest/doctest.h>

namespace ringway::admin {
namespace {

constexpr std::size_t up_to_1ms = 1;
constexpr std::size_t up_to_500ms = 9;

struct Recording {
  void pass(Tick ticks, std::uint64_t requests, std::uint64_t failures = 0, std::size_t bucket = up_to_1ms) {
    for (Tick i = 0; i < ticks; ++i) {
      reading.requests += requests;
      reading.failures += failures;
      reading.durations[bucket] += requests;
      series.add(series.latest() + 1, reading);
    }
  }

  Reading reading;
  Series series;
};

TEST_CASE_FIXTURE(Recording, "a series keeps five minutes, and nothing of idle time") {
  pass(1000, 10);
  CHECK(series.samples().size() == ticks_kept);
  pass(ticks_kept - 1, 0);
  CHECK(series.samples().size() == 1);
  pass(1, 0);
  CHECK(series.samples().empty());
  CHECK(!series.window().latency);
}

TEST_CASE_FIXTURE(Recording, "the window is ten seconds, or a minute where little happens") {
  pass(1, 100);
  CHECK(series.window().rate() == 50);
  pass(40, 100, 100);
  pass(5, 100, 10);
  CHECK(series.window().failing_share() == 0.1);
  pass(24, 0);
  pass(1, 1);
  CHECK(series.window().requests == 501);
  CHECK(series.window().rate() == 501.0 / 60);
}

TEST_CASE_FIXTURE(Recording, "quantiles are those of the whole window") {
  pass(4, 245);
  pass(1, 20, 0, up_to_500ms);
  CHECK(series.window().latency->median == doctest::Approx(0.000755));
  CHECK(series.window().latency->p99 == doctest::Approx(0.375));
  pass(5, 100, 0, Buckets().size() - 1);
  CHECK(series.window().latency->median == 60);
}

TEST_CASE_FIXTURE(Recording, "failures last through a lull, and end when enough has gone well") {
  pass(3, 200);
  pass(2, 10, 5);
  pass(10, 0);
  pass(1, 10);
  CHECK(series.failing_for() == 13);
  SUBCASE("many requests") {
    pass(1, 90);
  }
  SUBCASE("few, for ten seconds") {
    pass(4, 1);
  }
  CHECK(series.failing_for() == 0);
  pass(1, 10, 1);
  CHECK(series.failing_for() == 1);
}

TEST_CASE_FIXTURE(Recording, "a gauge's run ends with the first tick without it") {
  reading.queued = 1;
  pass(3, 0);
  reading.queued = 0;
  pass(1, 0);
  CHECK(series.run_of(&Sample::queued) == 0);
  reading.queued = 1;
  pass(2, 0);
  CHECK(series.run_of(&Sample::queued) == 2);
}

TEST_CASE_FIXTURE(Recording, "the usual latency is that from before a slowdown") {
  pass(10, 10);
  CHECK(!series.usual_median());
  pass(20, 10, 0, up_to_500ms);
  CHECK(*series.usual_median() == doctest::Approx(0.00075));
}

TEST_CASE_FIXTURE(Recording, "a stall takes new requests or a pile, and one answer ends it") {
  reading.asked = reading.held = 1;
  pass(1, 0);
  CHECK(series.run_of(&Sample::is_stalled) == 1);
  pass(1, 0);
  CHECK(series.run_of(&Sample::is_stalled) == 0);
  reading.held = 4;
  pass(3, 1, 0, up_to_500ms);  // clients that gave up
  CHECK(series.run_of(&Sample::is_stalled) == 3);
  CHECK(!series.slowest());
  reading.answers = 1;
  pass(1, 1);
  CHECK(series.run_of(&Sample::is_stalled) == 0);
  CHECK(*series.slowest() == doctest::Approx(0.000995));
}

TEST_CASE_FIXTURE(Recording, "counters that start again are no burst") {
  pass(1, 1000);
  reading = {};
  pass(1, 7);
  CHECK(series.samples().back().requests == 7);
}

}  // namespace
}  // namespace ringway::admin
