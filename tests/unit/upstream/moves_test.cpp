// Moves, on a clock that the test moves.
#include <atomic>
#include <map>
#include <random>
#include <thread>

#include <doctest/doctest.h>

#include "upstream/moves/write_note.hpp"
#include "upstream/rig.hpp"

namespace ringway::upstream {
namespace {

constexpr int key_count = 1000;

// The Rig's own backends share an address, which would make them one server.
void configure(Rig& rig, const std::string& settings, const std::set<int>& members) {
  std::string entries;
  for (const int i : members)
    entries += "{name: b" + std::to_string(i) + ", address: 127.0.0.1:" + std::to_string(i + 1) + "},";
  rig.configure(settings, 0, entries);
}

std::vector<std::string> readers(Rig& rig) {
  std::vector<std::string> found;
  for (int key = 0; key < key_count; ++key) found.push_back(rig.local.select({std::to_string(key)})->name());
  return found;
}

// How many keys have changed hands after each of four steps. No key may do so twice.
std::vector<int> follow(Rig& rig, std::vector<std::string> last, Duration step) {
  const std::vector<std::string> first = last;
  std::vector<int> counts;
  for (int i = 0; i < 4; ++i) {
    rig.loop.advance(step);
    const std::vector<std::string> next = readers(rig);
    int changed = 0;
    int changed_again = 0;
    for (std::size_t key = 0; key < next.size(); ++key) {
      changed += next[key] != first[key] ? 1 : 0;
      changed_again += last[key] != first[key] && last[key] != next[key] ? 1 : 0;
    }
    CHECK(changed_again == 0);
    counts.push_back(changed);
    last = next;
  }
  return counts;
}

TEST_CASE("under every algorithm, warmed keys change hands once, gradually, and end where they would have") {
  for (const AlgorithmInfo* algorithm : algorithms()) {
    const std::string settings = "algorithm: " + std::string(algorithm->name);
    INFO(settings);
    Rig rig;
    configure(rig, settings + ", moves: {warm: 40s}", {0, 1, 2});
    const auto before = readers(rig);
    configure(rig, settings + ", moves: {warm: 40s}", {1, 2, 3, 4});
    CHECK(readers(rig) == before);
    const auto counts = follow(rig, before, 10s);
    CHECK(counts[1] == doctest::Approx(counts[3] / 8.0).epsilon(0.35));
    CHECK(counts[2] == doctest::Approx(counts[3] * 27 / 64.0).epsilon(0.2));
    CHECK(rig.pool->snapshot()->past == nullptr);
    const auto after = readers(rig);
    configure(rig, settings, {1, 2, 3, 4});
    CHECK(readers(rig) == after);
  }
}

TEST_CASE("without warm, a slow start and a gradual drain keep their even pace") {
  Rig rig;
  const std::string settings = "slow_start: 40s, moves: {fallback: 404}";
  configure(rig, settings, {0, 1});
  const auto before = readers(rig);
  configure(rig, settings, {0, 1, 2});
  auto counts = follow(rig, before, 10s);
  CHECK(counts[1] == doctest::Approx(counts[3] / 2.0).epsilon(0.2));
  const auto settled = readers(rig);
  rig.pool->drain(0, 20s, {});
  counts = follow(rig, settled, 5s);
  CHECK(counts[1] == doctest::Approx(counts[3] / 2.0).epsilon(0.2));
  CHECK(counts[3] == std::ranges::count(settled, "b0"));
  CHECK(rig.pool->state(0) == State::drained);
}

TEST_CASE("a key that moves on before its turn skips the owner in between") {
  Rig rig;
  configure(rig, "moves: {warm: 40s}", {0});
  const auto before = readers(rig);
  configure(rig, "moves: {warm: 40s}", {1});
  rig.loop.advance(1s);
  configure(rig, "moves: {warm: 80s}", {2});
  CHECK(follow(rig, before, 20s).back() == key_count);
}

TEST_CASE("a hot key on the move is spread over its old owner and its new order") {
  Rig rig;
  configure(rig, "hot_keys: {spread: 2}, moves: {warm: 700h}", {0});
  configure(rig, "hot_keys: {spread: 2}, moves: {warm: 700h}", {1, 2, 3});
  std::set<std::string> servers;
  for (int i = 0; i < 3000; ++i) {
    rig.loop.advance(1ms);
    servers.insert(rig.local.select({"hot"})->name());
  }
  CHECK(servers.size() == 2);
  CHECK(servers.contains("b0"));
}

// Each backend is a store. A read follows the walk and then the fallbacks, as the proxy's does.
class Stores {
 public:
  explicit Stores(Rig& rig) : rig_(rig) {}

  void write(const std::string& key) {
    const Key sought{.text = key, .access = Access::write};
    const Lease lease = rig_.other.select(sought);
    values_[{lease->name(), key}] = latest_[key] = ++version_;
    const Snapshot& snapshot = rig_.other.snapshot();
    if (snapshot.past)
      WriteNote(snapshot, Passage(snapshot, sought, net::now()), counters_)
          .took_effect(backend_id(lease->name()));
  }

  bool reads_latest(const std::string& key) {
    const Lease lease = rig_.local.select({key});
    int value = lease ? values_[{lease->name(), key}] : 0;
    const Snapshot& snapshot = rig_.local.snapshot();
    const Passage passage(snapshot, {key}, net::now());
    if (passage.holder() != nobody && passage.may_copy_to(passage.owner())) {
      int& cached = values_[{name_at(snapshot, passage.owner()), key}];
      if (cached == 0) cached = value;
    }
    for (const MemberIndex source : passage.sources()) {
      if (value == 0) value = values_[{name_at(snapshot, source), key}];
    }
    return value == latest_[key];
  }

 private:
  Rig& rig_;
  MoveCounters counters_;
  std::map<std::pair<std::string, std::string>, int> values_;
  std::map<std::string, int> latest_;
  int version_ = 0;
};

TEST_CASE("through any run of changes that a pool remembers, a read finds the last write") {
  for (unsigned seed = 0; seed < 4; ++seed) {
    INFO(seed);
    std::mt19937 random(seed);
    const auto any_key = [&] { return std::to_string(random() % 200); };
    const std::string moves = "moves: {warm: 10s, fallback: 404}, seed: ";
    Rig rig;
    Stores stores(rig);
    configure(rig, moves + "0", {0, 1, 2});
    for (int key = 0; key < 200; ++key) stores.write(std::to_string(key));
    for (std::size_t change = 0; change < most_moves; ++change) {
      configure(rig, moves + std::to_string(change == 0 ? 2 : random() % 2),
                {0, 1 + static_cast<int>(random() % 2), 2 + static_cast<int>(random() % 3)});
      for (std::size_t step = random() % 1000; step > 0; --step) {
        rig.loop.advance(Duration(random() % 40));
        if (random() % 5 == 0) stores.write(any_key());
        REQUIRE(stores.reads_latest(any_key()));
      }
    }
  }
}

TEST_CASE("a full key table keeps what it has, and says that it may be missing the rest") {
  KeyTable table(8);
  const auto id = [](int key) { return table_id(std::to_string(key)); };
  CHECK(table.find(id(0)) == 0U);
  std::set<int> kept;
  for (int key = 0; key < 5000; ++key) {
    if (table.put(id(key), 7)) kept.insert(key);
  }
  CHECK(kept.size() == 256);
  for (int key = 0; key < 5000; ++key)
    REQUIRE(table.find(id(key)) == (kept.contains(key) ? std::optional(7U) : std::nullopt));
}

TEST_CASE("a write that found no room sends reads to the new owner, unnamed, and they may still fall back") {
  Rig rig;
  configure(rig, "moves: {warm: 700h}", {0});
  configure(rig, "moves: {warm: 700h}", {1});
  const Snapshot& snapshot = rig.local.snapshot();
  CHECK(rig.local.select({"k"})->name() == "b0");
  *snapshot.past->moves[0].writes = KeyTable(0);
  snapshot.past->moves[0].writes->put(table_id("another"), 1);
  const Passage passage(snapshot, {"k"}, net::now());
  CHECK(rig.local.select({"k"})->name() == "b1");
  CHECK(passage.source_for(passage.owner()) == nobody);
  CHECK(passage.sources().size() == 2);
}

TEST_CASE("of several threads, one claims each key") {
  KeyTable table;
  std::atomic<int> claims = 0;
  const auto claim_all = [&] {
    for (int key = 0; key < 20'000; ++key)
      claims += table.replace(table_id(std::to_string(key)), 0, 1) ? 1 : 0;
  };
  std::thread other(claim_all);
  claim_all();
  other.join();
  CHECK(claims == 20'000);
}

}  // namespace
}  // namespace ringway::upstream
