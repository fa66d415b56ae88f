#include "proxy/edge/rate_table.hpp"

#include <doctest/doctest.h>

namespace ringway::proxy {
namespace {

struct Rig {
  bool take(std::string_view key) { return table.take(limit, table.tag_of(limit, key), now).granted; }

  int granted_of(int tries, std::string_view key) {
    int granted = 0;
    for (int i = 0; i < tries; ++i) granted += take(key) ? 1 : 0;
    return granted;
  }

  RateTable table{4096};
  config::RateLimit limit{.rate = {1, 1h}};
  RateTable::Time now{1h};
};

TEST_CASE("a worker whose clock is a little behind still gets the whole burst") {
  Rig rig;
  rig.limit.burst = 2;
  CHECK(rig.take("key"));
  rig.now -= 1ms;
  CHECK(rig.take("key"));
  CHECK(!rig.take("key"));
}

TEST_CASE("a client that never stops gets its burst and then exactly the rate") {
  Rig rig;
  rig.limit = {.rate = {300, 1s}, .burst = 20};
  int granted = 0;
  for (const auto end = rig.now + 10s; rig.now < end; rig.now += 1ms) granted += rig.granted_of(2, "a");
  CHECK(granted == 20 + 2999);
}

TEST_CASE("a flood of new keys frees no limited client and locks nobody out") {
  for (const std::uint32_t burst : {1U, 5U}) {
    Rig rig;
    rig.limit.burst = burst;
    for (int i = 0; i < 100; ++i) rig.granted_of(6, "limited" + std::to_string(i));
    int flood_granted = 0;
    for (int i = 0; i < 200'000; ++i) {
      rig.now += 1us;
      flood_granted += rig.take("flood" + std::to_string(i)) ? 1 : 0;
    }
    CHECK(flood_granted == 200'000);
    for (int i = 0; i < 100; ++i) CHECK(!rig.take("limited" + std::to_string(i)));
    CHECK(rig.granted_of(20, "newcomer") == static_cast<int>(burst));
  }
}

TEST_CASE("a new rate takes over the requests that have been counted") {
  for (const std::uint32_t count : {1U, 10'000U}) {
    Rig rig;
    rig.limit = {.rate = {100, 1h}, .burst = 10};
    rig.granted_of(6, "a");
    rig.limit.rate.count = count;
    rig.now += 10ms;
    CHECK(rig.granted_of(10, "a") == 4);
  }
}

}  // namespace
}  // namespace ringway::proxy
