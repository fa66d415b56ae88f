#include <doctest/doctest.h>

#include "fakes.hpp"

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
