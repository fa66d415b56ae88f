// The fast paths beside plain versions of them, and values that other implementations publish.
#include <random>

#include <doctest/doctest.h>

#include "placement/compatible/envoy.hpp"
#include "placement/score.hpp"
#include "placement/slot_table.hpp"

namespace ringway::detail {
namespace {

TEST_CASE("the vector search agrees with the portable one, ties included") {
  std::mt19937_64 random(3);
  for (int round = 0; round < 20'000; ++round) {
    const std::uint64_t variety = round % 2 == 0 ? 3 : UINT32_MAX;
    std::vector<std::uint32_t> low(random() % 70 + 1);
    std::vector<std::uint32_t> high(low.size());
    for (std::uint32_t& half : low) half = static_cast<std::uint32_t>(random() % variety);
    const std::uint64_t key = random();
    const Highest fast = fastest_highest_score()(key, low.data(), high.data(), low.size());
    const Highest plain = highest_score_portable(key, low.data(), high.data(), low.size());
    REQUIRE((fast.score == plain.score && fast.index == plain.index));
  }
}

TEST_CASE("a score's cost never rises with it") {
  CHECK(score_cost(0) == std::uint64_t{32} << 32);
  CHECK(score_cost(UINT32_MAX) == 0);
  for (std::uint64_t edge = 1; edge <= UINT32_MAX;
       edge += std::max<std::uint64_t>(std::bit_floor(edge) >> 8, 1)) {
    const auto score = static_cast<std::uint32_t>(edge);
    REQUIRE(score_cost(score) <= score_cost(score - 1));
    if (score > 1) REQUIRE(score_cost(score - 1) <= score_cost(score - 2));
  }
}

TEST_CASE("the filler's shortcuts give the paper's table") {
  std::mt19937_64 random(4);
  for (const std::uint32_t size : {2, 3, 5, 13, 251, 65'537, 1'000'003}) {
    const std::size_t members = std::min<std::size_t>(size, 11);
    SlotFiller filler(size);
    std::vector<std::pair<std::uint64_t, std::uint64_t>> walks;
    while (walks.size() < members) {
      const auto [start, stride] = std::pair{random(), random()};
      filler.add_member(start, stride);
      walks.emplace_back(start % size, stride % (size - 1) + 1);
    }
    std::vector<Index> expected(size, UINT16_MAX);
    for (std::size_t turn = 0; turn < size; ++turn) {
      auto& [slot, stride] = walks[turn % members];
      while (expected[slot] != UINT16_MAX) slot = (slot + stride) % size;
      expected[slot] = static_cast<Index>(turn % members);
      filler.claim(turn % members);
    }
    CHECK(filler.take_table() == expected);
  }
}

std::vector<Backend> envoy_hosts() {
  std::vector<Backend> hosts;
  for (int port = 90; port < 96; ++port) hosts.push_back({"127.0.0.1:" + std::to_string(port)});
  return hosts;
}

TEST_CASE("values from Envoy's own tests") {
  CHECK(envoy_murmur2("foo") == 9631199822919835226U);
  const Placement ring(envoy_hosts(), {.algorithm = "envoy_ring", .compat = {.min_ring_size = 12}});
  CHECK(ring.position("foo") == Position{3728699739546630719U});
  CHECK(ring.owner(Position{3551244743356806947U}) == 5U);
  CHECK(ring.owner(Position{3551244743356806948U}) == 3U);
  CHECK(ring.owner(Position{UINT64_MAX}) == 4U);
  const Placement maglev(envoy_hosts(), {.algorithm = "envoy_maglev", .table_size = 7});
  const std::vector<std::size_t> table{2, 4, 0, 1, 5, 0};
  for (std::size_t slot = 0; slot < table.size(); ++slot)
    CHECK(maglev.owner(Position{slot + 7}) == table[slot]);
}

TEST_CASE("values published for jump hash") {
  for (const auto [hash, buckets, bucket] : {std::array<std::size_t, 3>{42, 57, 43}, {256, 1024, 520}}) {
    std::vector<Backend> backends;
    while (backends.size() < buckets) backends.push_back({std::to_string(backends.size())});
    CHECK(Placement(backends, {.algorithm = "jump"}).owner(Position{hash}) == bucket);
  }
}

TEST_CASE("HAProxy's numbering, and its rule for a header's value") {
  const Placement placement({{"a"}, {.name = "b", .id = 9}, {"c"}, {.name = "d", .id = 1}, {"e"}},
                            {.algorithm = "haproxy_consistent"});
  std::vector<std::uint32_t> ids;
  for (const Backend& backend : placement.backends()) ids.push_back(backend.id);
  CHECK(ids == std::vector<std::uint32_t>{2, 9, 4, 1, 6});
  CHECK(placement.position("user:0 , other", KeyKind::header) == Position{0x0CE7DB6D});
  CHECK(placement.position(R"("a\",b", c)", KeyKind::header) == placement.position(R"("a\",b")"));
}

TEST_CASE("bad input throws, and a placement may be empty") {
  CHECK_THROWS_AS(Placement({{"a"}, {"a"}}), std::invalid_argument);
  CHECK_THROWS_AS(Placement({{"a", 1001}}), std::invalid_argument);
  CHECK_THROWS_AS(Placement({{"a"}}, {.algorithm = "other"}), std::invalid_argument);
  CHECK_THROWS_AS(Placement({{"a"}}).with_health({}), std::invalid_argument);
  CHECK_FALSE(Placement(std::vector<Backend>()).owner("key"));
}

}  // namespace
}  // namespace ringway::detail
