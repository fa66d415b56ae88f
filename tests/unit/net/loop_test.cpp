#include <doctest/doctest.h>

#include "fakes.hpp"
#include "net/loop/crowd.hpp"

namespace ringway::net {
namespace {

TEST_CASE("a timer fires once, at its latest deadline") {
  fake::Loop loop;
  int fired = 0;
  Timer timer([&] { ++fired; });
  timer.expire_in(1s);
  timer.expire_in(3s);
  loop.advance(2s);
  CHECK(fired == 0);
  timer.expire_in(100ms);
  loop.advance(100ms);
  CHECK(fired == 1);
  timer.expire_in(1s);
  timer.cancel();
  loop.advance(1h);
  CHECK(fired == 1);
}

TEST_CASE("a timeout is extended only to a deadline that is still ahead") {
  fake::Loop loop;
  Timer timer([] {});
  CHECK_FALSE((timer.extend_to(loop.now()) || timer.armed()));
  CHECK((timer.extend_to(loop.now() + 1ms) && timer.armed()));
}

TEST_CASE("patience gives back the time in which the thread was held up, but not for ever") {
  fake::Loop loop;
  bool ran_out = false;
  Patience patience([&] { ran_out = true; });
  // The loop finds that the real clock is this far ahead of its own.
  const auto stall = [&](Duration time) {
    loop.advance(Clock::now() - time - loop.now());
    loop.catch_up();
  };

  SUBCASE("without a stall") {
    patience.start(1h);
    loop.advance(1h);
  }
  SUBCASE("after one") {
    patience.start(1h);
    stall(10min);
    loop.advance(1h);
    loop.advance(9min);
    CHECK_FALSE(ran_out);
    loop.advance(2min);
  }
  SUBCASE("with no end to them") {
    patience.start(1h);
    for (int round = 1; round < 20 && !ran_out; ++round) {
      stall(10min);
      loop.advance(round * 2h);
    }
  }
  CHECK(ran_out);
}

TEST_CASE("a crowd is many connections in the last window, however busy a few are") {
  Crowd crowd;
  Time time = Time() + 1h;
  std::array<Crowd::Stamp, Crowd::least> stamps{};
  const auto is_present_after = [&](std::size_t connections, Duration pause) {
    for (std::size_t event = 0; event < 1000; ++event) crowd.note(stamps[event % connections]);
    return crowd.is_present(time += pause);
  };
  CHECK_FALSE(crowd.is_present(time));
  CHECK_FALSE(is_present_after(Crowd::least - 1, Crowd::window));
  CHECK(is_present_after(Crowd::least, Crowd::window));
  CHECK_FALSE(is_present_after(1, Crowd::window));
  CHECK_FALSE(is_present_after(Crowd::least, 1s));
}

TEST_CASE("a byte queue keeps its order across blocks") {
  std::string expected;
  for (int i = 0; expected.size() < 100'000; ++i) expected += std::to_string(i);
  ByteQueue queue;
  queue.append(expected.substr(0, 7));
  queue.append(expected.substr(7));
  queue.drop(20'000);
  std::string left;
  queue.for_each([&](std::string_view part) { left += part; });
  CHECK(left == expected.substr(20'000));
}

}  // namespace
}  // namespace ringway::net
