// Each algorithm beside a plain textbook version of it, in one run. It ends with their ratios.
#include <algorithm>
#include <cstdio>
#include <map>

#include <benchmark/benchmark.h>

#include "placement/algorithm.hpp"
#include "placement/hash.hpp"
#include "placement/score.hpp"
#include "ringway/placement.hpp"

namespace ringway {
namespace {

using benchmark::DoNotOptimize;
using benchmark::State;
using detail::draw;
using detail::xxh3;

std::vector<Backend> backends(const State& state) {
  std::vector<Backend> all;
  while (std::ssize(all) < state.range())
    all.push_back({"cache-" + std::to_string(all.size()) + ".internal:11211"});
  return all;
}

Options maglev(const State& state) {
  return {.algorithm = "maglev", .table_size = state.range() > 1000 ? 1'000'003U : 65'537U};
}

// Enough keys that the branch predictor cannot learn them.
void time_lookups(State& state, const auto& look_up) {
  static const auto keys = [] {
    std::vector<std::string> all(65'536);
    for (std::size_t i = 0; i < all.size(); ++i)
      all[i] = "/images/" + std::to_string(draw(0, i) >> 24) + ".jpg";
    return all;
  }();
  std::size_t next = 0;
  while (state.KeepRunning()) DoNotOptimize(look_up(keys[next++ % 65'536]));
}

void time_placement(State& state, const Options& options) {
  const Placement placement(backends(state), options);
  time_lookups(state, [&](std::string_view key) { return placement.owner(key).value_or(0); });
}

void binary_search_ring(State& state) {
  std::vector<std::pair<std::uint64_t, std::size_t>> points;
  for (const Backend& backend : backends(state)) {
    for (std::uint64_t nth = 1; nth <= 160; ++nth)
      points.emplace_back(draw(xxh3(backend.name, 0), nth), points.size() / 160);
  }
  std::ranges::sort(points);
  time_lookups(state, [&](std::string_view key) {
    const auto found =
        std::ranges::lower_bound(points, xxh3(key, 0), {}, [](const auto& point) { return point.first; });
    return (found == points.end() ? points.front() : *found).second;
  });
}

void scalar_rendezvous(State& state) {
  std::vector<std::uint64_t> names;
  for (const Backend& backend : backends(state)) names.push_back(xxh3(backend.name, 0));
  time_lookups(state, [&](std::string_view key) {
    const std::uint64_t hash = xxh3(key, 0);
    std::size_t winner = 0;
    std::uint32_t best = 0;
    for (std::size_t i = 0; i < names.size(); ++i) {
      const std::uint32_t score = detail::score(hash, static_cast<std::uint32_t>(names[i]),
                                                static_cast<std::uint32_t>(names[i] >> 32));
      if (score > best) {
        best = score;
        winner = i;
      }
    }
    return winner;
  });
}

void hash_alone(State& state) {
  std::uint64_t seed = 0;
  DoNotOptimize(seed);
  time_lookups(state, [&](std::string_view key) { return xxh3(key, seed); });
}

// The Maglev paper's Populate, with each permutation computed as it is needed.
void papers_fill(State& state) {
  const std::vector<Backend> all = backends(state);
  const std::uint64_t size = maglev(state).table_size;
  while (state.KeepRunning()) {
    std::vector<std::uint64_t> offset;
    std::vector<std::uint64_t> skip;
    for (const Backend& backend : all) {
      offset.push_back(xxh3(backend.name, 1) % size);
      skip.push_back(xxh3(backend.name, 2) % (size - 1) + 1);
    }
    std::vector<std::uint64_t> next(all.size());
    std::vector<int> entry(size, -1);
    for (std::size_t filled = 0; filled < size;) {
      for (std::size_t i = 0; i < all.size() && filled < size; ++i, ++filled) {
        std::uint64_t slot = (offset[i] + next[i]++ * skip[i]) % size;
        while (entry[slot] >= 0) slot = (offset[i] + next[i]++ * skip[i]) % size;
        entry[slot] = static_cast<int>(i);
      }
    }
    DoNotOptimize(entry.data());
  }
}

// The table alone, as in the paper: without checking and sorting the names.
void maglev_fill(State& state) {
  const std::vector<Backend> all = backends(state);
  while (state.KeepRunning()) DoNotOptimize(detail::find_recipe("maglev")->build(all, maglev(state)));
}

void maglev_rebuild(State& state) {
  const Placement whole(backends(state), maglev(state));
  std::vector<bool> up = whole.up();
  up[0] = false;
  while (state.KeepRunning()) DoNotOptimize(whole.with_health(up));
}

struct Contest {
  std::string name;
  void (*ours)(State&);
  void (*textbook)(State&);
  double target;  // textbook time over ours, at 1,000 backends
};

// Keeps each benchmark's best time.
struct Times final : benchmark::BenchmarkReporter {
  bool ReportContext(const Context&) override { return true; }
  void ReportRuns(const std::vector<Run>& runs) override {
    for (const Run& run : runs) {
      if (run.run_type != Run::RT_Iteration) continue;
      double& best =
          nanoseconds.try_emplace(run.run_name.function_name + '/' + run.run_name.args, 1e18).first->second;
      best = std::min(best, run.GetAdjustedCPUTime());
    }
  }

  std::map<std::string, double> nanoseconds;
};

}  // namespace
}  // namespace ringway

int main(int count, char** words) {
  using namespace ringway;
  const std::vector<Contest> contests{
      {"ring look-up : binary search", [](State& state) { time_placement(state, {.algorithm = "ring"}); },
       binary_search_ring, 3},
      {"rendezvous : scalar", [](State& state) { time_placement(state, {}); }, scalar_rendezvous, 3},
      {"maglev look-up : hashing alone", [](State& state) { time_placement(state, maglev(state)); },
       hash_alone, 0.5},
      {"maglev fill : paper's loop", maglev_fill, papers_fill, 2},
      {"maglev rebuild : paper's loop", maglev_rebuild, papers_fill, 5}};
  for (const Contest& contest : contests) {
    for (const auto& [suffix, function] : {std::pair{"", contest.ours}, {" textbook", contest.textbook}}) {
      benchmark::RegisterBenchmark((contest.name + suffix).c_str(), function)
          ->RangeMultiplier(10)
          ->Range(10, 10'000)
          ->MinTime(0.05)
          ->Repetitions(3);
    }
  }
  benchmark::Initialize(&count, words);
  Times times;
  benchmark::RunSpecifiedBenchmarks(&times);

  std::printf("%-32s %8s %12s %12s %8s\n", "", "backends", "Ringway ns", "textbook ns", "speed-up");
  for (const Contest& contest : contests) {
    for (int size = 10; size <= 10'000; size *= 10) {
      const double ours = times.nanoseconds[contest.name + '/' + std::to_string(size)];
      const double textbook = times.nanoseconds[contest.name + " textbook/" + std::to_string(size)];
      if (ours == 0 || textbook == 0) continue;
      std::printf("%-32s %8d %12.1f %12.1f %8.2f", contest.name.c_str(), size, ours, textbook,
                  textbook / ours);
      if (size == 1000)
        std::printf("  target %.1f: %s", contest.target,
                    textbook / ours >= contest.target ? "met" : "MISSED");
      std::printf("\n");
    }
  }
}
