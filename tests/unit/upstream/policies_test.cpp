// Health, ramps, caps and hot keys, on a clock that the test moves.
#include <algorithm>
#include <random>
#include <set>

#include <doctest/doctest.h>

#include "upstream/rig.hpp"

namespace ringway::upstream {
namespace {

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
            doctest::Approx(static_cast<double>(tenth) / 10).scale(0).epsilon(0.3));
    }
    CHECK(held[0].empty());
  });
}

TEST_CASE("a raised weight keeps the keys it had and gains the rest evenly") {
  for (const std::string settings :
       {"algorithm: rendezvous, slow_start: 100s", "algorithm: ring, slow_start: 100s"}) {
    Rig rig;
    rig.configure(settings, 3, "{name: big, address: 127.0.0.1:1}");
    const std::set<int> before = rig.keys_of("big");
    rig.configure(settings, 3, "{name: big, address: 127.0.0.1:1, weight: 6}");
    CHECK(rig.keys_of("big") == before);
    rig.loop.advance(50s);
    const std::set<int> halfway = rig.keys_of("big");
    rig.loop.advance(50s);
    const std::set<int> after = rig.keys_of("big");
    CHECK((std::ranges::includes(halfway, before) && std::ranges::includes(after, halfway)));
    CHECK(2 * halfway.size() ==
          doctest::Approx(static_cast<double>(before.size() + after.size())).scale(0).epsilon(0.05));
  }
}

TEST_CASE("a weight that is raised again during its ramp goes on from the share that it has") {
  for (const auto& [first, second] : {std::pair(1, 100), std::pair(10, 11)}) {
    Rig rig("slow_start: 100s");
    rig.configure("slow_start: 100s", 4,
                  fmt::format("{{name: big, address: 127.0.0.1:1, weight: {}}}", first));
    rig.loop.advance(80s);
    const double before = rig.pool->share(4);
    rig.configure("slow_start: 100s", 4,
                  fmt::format("{{name: big, address: 127.0.0.1:1, weight: {}}}", second));
    CHECK(std::abs(rig.pool->share(4) - before) < 0.05);
  }
}

TEST_CASE("a new address starts slowly, and a newcomer to a pool with zones moves no key at first") {
  const auto zoned = [](int count, int port) {
    std::string entries;
    for (int i = 0; i < count; ++i)
      entries +=
          fmt::format("{{name: z{}, zone: '{}', address: '127.0.0.1:{}'}},", i, i % 2, i == 0 ? port : 1);
    return entries;
  };
  Rig rig;
  rig.configure("slow_start: 100s", 0, zoned(4, 1));
  const std::set<int> before = rig.keys_of("z1");
  rig.configure("slow_start: 100s", 0, zoned(6, 1));
  CHECK(rig.keys_of("z1") == before);
  rig.configure("slow_start: 100s", 0, zoned(6, 2));
  CHECK(rig.keys_of("z0").empty());
}

TEST_CASE("the events of a ramp add up to what it moved") {
  Rig rig("slow_start: 100s");
  rig.configure("slow_start: 100s", 5);
  CHECK(rig.events.recent().front().moved == 0);
  CHECK(rig.events.recent().front().moving == doctest::Approx(0.2).scale(0).epsilon(0.1));
  rig.loop.advance(100s);
  CHECK(rig.events.recent().front().moved == doctest::Approx(0.2).scale(0).epsilon(0.1));
}

TEST_CASE("a large pool's shares follow its ramps") {
  Rig rig;
  rig.configure("slow_start: 100s", 100);
  rig.configure("slow_start: 100s", 200);
  rig.loop.advance(50s);
  // Half the keys have not reached their threshold, and the other half are spread over all 200.
  CHECK(rig.pool->share(0) == doctest::Approx(0.5 / 100 + 0.5 / 200).scale(0).epsilon(0.01));
  CHECK(rig.pool->share(199) == doctest::Approx(0.5 / 200).scale(0).epsilon(0.01));
}

TEST_CASE("least_request gives a cold backend nothing for being idle") {
  const std::string settings = "algorithm: least_request, slow_start: 1h";
  Rig rig;
  rig.configure(settings, 1);
  rig.configure(settings, 2);
  rig.loop.advance(36s);
  std::vector<Lease> leases;
  while (leases.size() < 1000) leases.push_back(rig.local.select({}));
  CHECK(std::ranges::count(leases, "b1", [](const Lease& lease) { return lease->name(); }) <= 20);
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
    CHECK(rig.pool->hot_keys().hottest()[0].share == doctest::Approx(0.07).scale(0).epsilon(0.1));
    for (int tick = 0; tick < 10; ++tick) rig.loop.advance(500ms);
    CHECK(rig.pool->snapshot()->hot_keys.empty());
  });
}

TEST_CASE("timeouts that the whole pool has now and then eject nobody") {
  Rig rig("key: uri");
  std::mt19937 random(1);
  for (std::uint64_t key = 0; key < 20'000; ++key) {
    const Lease lease = rig.local.select({std::to_string(key)});
    if (random() % 100 < 35) {
      rig.local.report_failure(*lease.backend(), {http::Fault::timeout}, Casualty{key});
    } else {
      rig.local.report_status(*lease.backend(), 200);
    }
    rig.loop.advance(10ms);
  }
  CHECK(rig.pool->ejections() == 0);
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
