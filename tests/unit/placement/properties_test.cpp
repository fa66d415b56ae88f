// The promises that every algorithm makes, on seeded random pools.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>
#include <set>

#include <doctest/doctest.h>

#include "allocations.hpp"
#include "ringway/analysis.hpp"

namespace ringway {
namespace {

using Names = std::vector<std::string>;

std::vector<Backend> numbered(std::size_t count) {
  std::vector<Backend> backends;
  for (std::size_t i = 0; i < count; ++i) backends.push_back({"10.0.0." + std::to_string(i) + ":80"});
  return backends;
}

std::vector<Backend> random_pool(std::mt19937& random, bool weighted) {
  std::vector<Backend> backends = numbered(random() % 40 + 2);
  const bool zoned = random() % 2 == 0;
  for (Backend& backend : backends) {
    if (weighted) backend.weight = static_cast<std::uint32_t>(random() % 6);
    if (zoned && random() % 5 != 0) backend.zone = std::to_string(random() % 3);
    backend.backup = random() % 8 == 0;
  }
  return backends;
}

std::vector<bool> random_health(std::mt19937& random, std::size_t count) {
  const auto tenths_down = random() % 10;
  std::vector<bool> up;
  while (up.size() < count) up.push_back(random() % 10 >= tenths_down);
  return up;
}

Names order_of(const Placement& placement, const std::string& key) {
  Names names;
  for (const std::size_t i : placement.replicas(key, SIZE_MAX)) names.push_back(placement.backends()[i].name);
  return names;
}

void for_random_pools(const auto& applies, const auto& check) {
  for (const AlgorithmInfo* algorithm : algorithms()) {
    std::mt19937 random(7);
    for (int round = 0; round < 25 && applies(*algorithm); ++round) {
      INFO(std::string(algorithm->name), " round ", round);
      const Placement placement(
          random_pool(random, algorithm->name != "jump"),
          {.algorithm = std::string(algorithm->name), .seed = random(), .vnodes = 20, .table_size = 1009});
      check(placement, random);
    }
  }
}

TEST_CASE("an order holds each weighted backend that is up once, backups last, and starts with the owner") {
  for_random_pools(
      [](const auto&) { return true; },
      [](const Placement& whole, std::mt19937& random) {
        const Placement placement = whole.with_health(random_health(random, whole.backends().size()));
        std::vector<std::size_t> expected;
        for (std::size_t i = 0; i < placement.backends().size(); ++i) {
          if (placement.up()[i] && placement.backends()[i].weight > 0) expected.push_back(i);
        }
        for (int key = 0; key < 100; ++key) {
          const auto order = placement.replicas(std::to_string(key), SIZE_MAX);
          REQUIRE(std::ranges::is_permutation(order, expected));
          REQUIRE(std::ranges::is_sorted(order, {},
                                         [&](std::size_t i) { return placement.backends()[i].backup; }));
          REQUIRE(placement.owner(std::to_string(key)) == (order.empty() ? Owner() : order.front()));
        }
      });
}

TEST_CASE("neither list order nor the history of failures matters") {
  for_random_pools(
      [](const AlgorithmInfo& info) { return !info.ordered; },
      [](const Placement& whole, std::mt19937& random) {
        const std::size_t count = whole.backends().size();
        const Placement first = whole.with_health(random_health(random, count));
        std::vector<std::size_t> places(count);
        std::iota(places.begin(), places.end(), 0);
        std::ranges::shuffle(places, random);
        std::vector<Backend> shuffled;
        std::vector<bool> up;
        for (const std::size_t i : places) {
          shuffled.push_back(whole.backends()[i]);
          up.push_back(first.up()[i]);
        }
        const Placement second =
            Placement(shuffled, whole.options()).with_health(random_health(random, count)).with_health(up);
        REQUIRE(first.fingerprint() == second.fingerprint());
        for (int key = 0; key < 100; ++key)
          REQUIRE(order_of(first, std::to_string(key)) == order_of(second, std::to_string(key)));
      });
}

TEST_CASE("a change of health only takes backends out of each order") {
  const auto keeps_tables = [](const AlgorithmInfo& info) {
    return info.minimal && info.name != "haproxy_consistent";
  };
  for_random_pools(keeps_tables, [](const Placement& whole, std::mt19937& random) {
    const Placement damaged = whole.with_health(random_health(random, whole.backends().size()));
    for (int key = 0; key < 100; ++key) {
      auto expected = whole.replicas(std::to_string(key), SIZE_MAX);
      std::erase_if(expected, [&](std::size_t i) { return !damaged.up()[i]; });
      REQUIRE(damaged.replicas(std::to_string(key), SIZE_MAX) == expected);
    }
  });
}

TEST_CASE("a retry under haproxy_consistent lands where the key will live") {
  const Placement whole(numbered(7), {.algorithm = "haproxy_consistent"});
  for (int key = 0; key < 500; ++key) {
    const auto order = whole.replicas(std::to_string(key), 2);
    std::vector up(7, true);
    up[order[0]] = false;
    REQUIRE(whole.with_health(up).owner(std::to_string(key)) == order[1]);
  }
}

TEST_CASE("zones leave the owner alone and are each used before any repeats") {
  std::vector<Backend> backends = numbered(9);
  for (const AlgorithmInfo* algorithm : algorithms()) {
    const Options options{.algorithm = std::string(algorithm->name)};
    for (std::size_t i = 0; i < backends.size(); ++i) backends[i].zone = std::to_string(i % 3);
    const Placement zoned(backends, options);
    const Placement plain(numbered(9), options);
    for (int key = 0; key < 200; ++key) {
      const auto order = zoned.replicas(std::to_string(key), 9);
      REQUIRE(order[0] == plain.owner(std::to_string(key)));
      for (std::size_t i = 0; i < 9; i += 3)
        REQUIRE(std::set{order[i] % 3, order[i + 1] % 3, order[i + 2] % 3}.size() == 3);
    }
  }
}

TEST_CASE("exact shares and moves agree with counting keys") {
  for_random_pools([](const AlgorithmInfo& info) { return info.name != "modulo"; },
                   [](const Placement& before, std::mt19937& random) {
                     const Placement after =
                         before.with_health(random_health(random, before.backends().size()));
                     if (!range_unit(before, after) || random() % 3 != 0) return;
                     constexpr int keys = 40'000;
                     std::vector<double> counted(after.backends().size());
                     double moved = 0;
                     for (int i = 0; i < keys; ++i) {
                       const std::string key = std::to_string(random());
                       if (const Owner owner = after.owner(key)) counted[*owner] += 1.0 / keys;
                       if (before.owner(key) != after.owner(key)) moved += 1.0 / keys;
                     }
                     const Shares exact = shares(after);
                     REQUIRE(exact.samples == 0);
                     for (std::size_t i = 0; i < counted.size(); ++i)
                       REQUIRE(std::abs(exact.of_backend[i] - counted[i]) < 0.015);
                     REQUIRE(std::abs(moves(before, after).moved - moved) < 0.015);
                   });
}

// Pearson's statistic, in standard deviations from what chance gives.
double unevenness(const std::vector<double>& counts, const std::vector<double>& expected) {
  double sum = 0;
  for (std::size_t i = 0; i < counts.size(); ++i) sum += std::pow(counts[i] - expected[i], 2) / expected[i];
  const auto freedom = static_cast<double>(counts.size() - 1);
  return (sum - freedom) / std::sqrt(2 * freedom);
}

TEST_CASE("rendezvous follows its weights on similar names and keys, and scatters a failed backend's keys") {
  std::vector<Backend> backends = numbered(200);
  for (std::size_t i = 0; i < backends.size(); ++i)
    backends[i].weight = i < 2 ? 1000 : static_cast<std::uint32_t>(i % 7 * 9 + 1);
  const Placement weighted(backends);
  auto counts = shares(weighted).of_backend;
  auto expected = weight_shares(backends, weighted.up());
  for (auto* list : {&counts, &expected})
    std::ranges::transform(*list, list->begin(), [](double share) { return share * default_samples; });
  CHECK(unevenness(counts, expected) < 4);

  const Placement equal(numbered(30));
  std::vector<double> pairs(std::size_t{30} * 29);
  for (int key = 0; key < 870 * 500; ++key) {
    const auto order = equal.replicas(std::to_string(key), 2);
    ++pairs[order[0] * 29 + order[1] - (order[1] > order[0] ? 1 : 0)];
  }
  CHECK(unevenness(pairs, std::vector(pairs.size(), 500.0)) < 4);
}

TEST_CASE("Maglev's slot counts differ by one at most") {
  for (const std::size_t count : {1, 3, 100, 1000}) {
    const auto held = shares(Placement(numbered(count), {.algorithm = "maglev"})).of_backend;
    CHECK(std::lround((std::ranges::max(held) - std::ranges::min(held)) * 65'537) <= 1);
  }
}

TEST_CASE("a ring's deviation falls with the root of its virtual nodes") {
  for (const std::uint32_t vnodes : {25, 100, 400, 1600}) {
    double variance = 0;
    for (const double share :
         shares(Placement(numbered(500), {.algorithm = "ring", .vnodes = vnodes})).of_backend) {
      variance += std::pow(share * 500 - 1, 2) / 500;
    }
    CHECK(std::abs(std::sqrt(variance * vnodes) - 1) < 0.1);
  }
}

TEST_CASE("look-ups allocate nothing" * doctest::skip(!test::counts_allocations)) {
  for_random_pools([](const auto&) { return true; },
                   [](const Placement& whole, std::mt19937& random) {
                     const Placement placement =
                         whole.with_health(random_health(random, whole.backends().size()));
                     const std::size_t before = test::allocations();
                     placement.owner("a key that is too long for a string's own buffer");
                     for (Order order = placement.order("key"); order.next();) continue;
                     const std::size_t made = test::allocations() - before;
                     REQUIRE(made == 0);
                   });
}

TEST_CASE("the fingerprint sees every input of the mapping") {
  const std::vector<Backend> two = numbered(2);
  const std::set<std::uint64_t> prints{Placement(two).fingerprint(),
                                       Placement(two).with_health({true, false}).fingerprint(),
                                       Placement(two, {.seed = 1}).fingerprint(),
                                       Placement(two, {.algorithm = "ring"}).fingerprint(),
                                       Placement(two, {.algorithm = "ring", .vnodes = 1}).fingerprint(),
                                       Placement(two, {.algorithm = "maglev"}).fingerprint(),
                                       Placement(two, {.algorithm = "maglev", .table_size = 7}).fingerprint(),
                                       Placement({two[0], {"other"}}).fingerprint(),
                                       Placement({two[0], {two[1].name, 2}}).fingerprint(),
                                       Placement({two[0], {two[1].name, 1, "zone"}}).fingerprint(),
                                       Placement({two[0], {two[1].name, 1, "", true}}).fingerprint()};
  CHECK(prints.size() == 11);
}

}  // namespace
}  // namespace ringway
