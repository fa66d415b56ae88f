// Health, ramps, caps and hot keys, on a clock that the test moves.
#include <algorithm>
#include <random>
#include <set>

#include <doctest/doctest.h>

#include "config/load.hpp"
#include "fakes.hpp"
#include "telemetry/log.hpp"
#include "upstream/pool.hpp"

namespace ringway::upstream {
namespace {

// A pool and one worker's view of it, without threads.
struct Rig final : Pool::Host {
  explicit Rig(const std::string& settings) {
    log::configure({.level = log::Level::error});
    configure(settings, 4);
  }

  void configure(const std::string& settings, int backends, const std::string& extra = "") {
    std::string yaml = "pools: {p: {health_check: off, " + settings + ", backends: [";
    for (int i = 0; i < backends; ++i) yaml += "{name: b" + std::to_string(i) + ", address: 127.0.0.1:1},";
    pool->configure(PoolPlan(
        config::parse(yaml + extra + "]}}", "f.yaml", config::Purpose::inspect).config.pools.at("p")));
  }

  void publish(const Pool& changed, std::function<void()> applied) override {
    local.update(changed.snapshot());
    applied();
  }
  void on_progress() override {}

  std::set<int> keys_of(const std::string& backend) {
    std::set<int> held;
    for (int key = 0; key < 4000; ++key) {
      if (local.select({std::to_string(key)})->name() == backend) held.insert(key);
    }
    return held;
  }

  fake::Loop loop;
  std::shared_ptr<Pool> pool = Pool::create(*this, "p");
  LocalPool local{pool->link(), 0};
};

void for_each_algorithm(const std::string& settings,
                        const std::function<void(Rig&, const std::string&)>& check) {
  for (const AlgorithmInfo* algorithm : algorithms()) {
    const std::string all = "algorithm: " + std::string(algorithm->name) + ", " + settings;
    INFO(all);
    Rig rig(all);
    check(rig, all);
  }
}

TEST_CASE("the first check decides alone, and later ones by rise and fall") {
  Streak streak;
  std::string states;
  for (const char result : std::string("FPFPPFFPFFFP")) {
    streak.record(result == 'P', 2, 3);
    states += streak.up() ? 'u' : 'd';
  }
  CHECK(states == "dddduuuuuudd");
}

TEST_CASE("the order that the admin API shows is the one that retries take, through ramps and backups") {
  for_each_algorithm("slow_start: 100s", [](Rig& rig, const std::string& settings) {
    rig.configure(settings, 5, "{name: spare, address: 127.0.0.1:1, backup: true}");
    rig.pool->drain(0, 100s, {});
    rig.loop.advance(50s);
    const Snapshot& snapshot = *rig.pool->snapshot();
    for (int number = 0; number < 200 && snapshot.placement; ++number) {
      const std::string key = std::to_string(number);
      const auto shown = itinerary(snapshot, Weights(snapshot, net::now()), {key}, 6).order;
      REQUIRE(shown.size() == 6);
      Tried tried;
      for (const std::size_t member : shown) {
        const Lease lease = rig.local.select({key}, tried);
        REQUIRE(lease->name() == snapshot.roster->identities[member].name);
        tried.add(lease->stats());
      }
    }
  });
}

TEST_CASE("a newcomer gains its keys evenly over slow_start, and each once") {
  for_each_algorithm("slow_start: 100s", [](Rig& rig, const std::string& settings) {
    CHECK(rig.pool->state(0) == State::up);
    rig.configure(settings, 5);
    std::vector<std::set<int>> held;
    for (int tenth = 0; tenth <= 10; ++tenth) {
      CHECK(rig.pool->state(4) == (tenth < 10 ? State::warming : State::up));
      held.push_back(rig.keys_of("b4"));
      rig.loop.advance(10s);
    }
    for (std::size_t tenth = 1; tenth <= 10; ++tenth) {
      CHECK(std::ranges::includes(held[tenth], held[tenth - 1]));
      CHECK(static_cast<double>(held[tenth].size()) / static_cast<double>(held[10].size()) ==
            doctest::Approx(static_cast<double>(tenth) / 10).scale(0).epsilon(0.05));
    }
    CHECK(held[0].empty());
  });
}

TEST_CASE("a gradual drain can be turned back without a key flapping") {
  Rig rig("slow_start: 100s");
  const std::set<int> all = rig.keys_of("b0");
  rig.pool->drain(0, 100s, {});
  rig.loop.advance(50s);
  const std::set<int> half = rig.keys_of("b0");
  CHECK((half.size() > 400 && half.size() < 600));
  rig.pool->enable(0, {});
  CHECK(rig.keys_of("b0") == half);
  rig.loop.advance(100s);
  CHECK(rig.keys_of("b0") == all);
}

TEST_CASE("a backup takes over gradually from a backend that drains") {
  Rig rig("key: uri");
  rig.configure("key: uri", 1, "{name: spare, address: 127.0.0.1:1, backup: true}");
  rig.pool->drain(0, 100s, {});
  rig.loop.advance(50s);
  CHECK(static_cast<double>(rig.keys_of("spare").size()) == doctest::Approx(2000).scale(0).epsilon(0.05));
}

TEST_CASE("slow start also warms a backend that has no keys") {
  const std::string settings = "algorithm: round_robin, slow_start: 100s";
  Rig rig(settings);
  rig.configure(settings, 5);
  rig.loop.advance(50s);
  CHECK(static_cast<double>(rig.keys_of("b4").size()) == doctest::Approx(400).scale(0).epsilon(0.2));
}

TEST_CASE("keys stay away between the end of a drain and the snapshot that says so") {
  Rig rig("key: uri");
  rig.pool->drain(0, 1s, {});
  const auto draining = rig.pool->snapshot();
  rig.loop.advance(2s);
  rig.local.update(draining);
  CHECK(rig.keys_of("b0").empty());
}

TEST_CASE("max_load holds under every algorithm, and a quiet pool keeps its affinity") {
  for_each_algorithm("max_load: 1.25", [](Rig& rig, const std::string&) {
    std::vector<Lease> leases;
    std::map<std::string, double> held;
    while (leases.size() < 200) {
      const Lease& lease = leases.emplace_back(rig.local.select({"one key"}));
      CHECK(++held[lease->name()] <= std::max(4.0, std::ceil(1.25 * static_cast<double>(leases.size()) / 4)));
      if (leases.size() <= 5)
        CHECK(lease.outcome() == (leases.size() <= 4 ? Outcome::owner : Outcome::overflow));
    }
    leases.clear();
    CHECK(rig.local.select({"one key"}).outcome() == Outcome::owner);
  });
}

TEST_CASE("a key above the share is spread, one below is not, and silence cools it") {
  for_each_algorithm("hot_keys: {share: 5%, spread: 3}", [](Rig& rig, const std::string&) {
    std::mt19937 random(5);
    std::map<std::string, std::set<std::string>> served;
    for (int request = 0; request < 30'000; ++request) {
      const auto draw = random() % 100;
      std::string key = draw < 7 ? "hot" : std::to_string(random());
      if (draw >= 97) key = "warm";
      served[key].insert(rig.local.select({key})->name());
      rig.loop.advance(100us);
    }
    CHECK(served["hot"].size() == 3);
    CHECK(served["warm"].size() == 1);
    REQUIRE(rig.pool->hot_keys().hottest().size() == 1);
    CHECK(rig.pool->hot_keys().hottest()[0].share == doctest::Approx(0.07).scale(0).epsilon(0.01));
    for (int tick = 0; tick < 10; ++tick) rig.loop.advance(500ms);
    CHECK(rig.pool->snapshot()->hot_keys.empty());
  });
}

TEST_CASE("an ejection takes consecutive failures and ends on time") {
  Rig rig("ejection: {failures: 3, duration: 10s}");
  const Lease lease = rig.local.select({"key"});
  const std::size_t member = rig.pool->find(lease->name()).value_or(0);
  const auto fail = [&](int times) {
    while (times-- > 0) rig.local.report_failure(*lease.backend(), {http::Fault::refused});
    rig.loop.advance(1s);
  };
  fail(2);
  rig.local.report_connected(*lease.backend());
  rig.local.report_failure(*lease.backend(), {http::Fault::shortage});
  fail(2);
  CHECK(rig.pool->state(member) == State::up);
  fail(1);
  rig.loop.advance(9s);
  CHECK(rig.pool->state(member) == State::ejected);
  rig.loop.advance(1s);
  CHECK(rig.pool->state(member) == State::up);
}

}  // namespace
}  // namespace ringway::upstream
