#include <algorithm>
#include <chrono>
#include <cmath>
#include <iostream>

#include <fmt/core.h>

#include "cli/pools.hpp"
#include "cli/terminal.hpp"
#include "config/json_text.hpp"

namespace ringway::cli {
namespace {

using Clock = std::chrono::steady_clock;

struct Figures {
  double moved;
  bool exact;
  double busiest;    // over the mean
  double deviation;  // of the shares, over their mean
  double lookup_ns;
  double build_ms;
  std::size_t bytes;
};

std::vector<Backend> numbered_backends(std::size_t count) {
  std::vector<Backend> backends;
  for (std::size_t i = 1; i <= count; ++i)
    backends.push_back({fmt::format("10.0.{}.{}:8080", i / 256, i % 256)});
  return backends;
}

double time_lookups(const Placement& placement) {
  std::vector<std::string> keys(4096);
  for (std::size_t i = 0; i < keys.size(); ++i) keys[i] = fmt::format("/item/{}", i);
  Clock::duration fastest = Clock::duration::max();
  for (const auto stop = Clock::now() + 30ms; Clock::now() < stop;) {
    const auto start = Clock::now();
    for (const std::string& key : keys) {
      if (!placement.owner(key)) throw std::logic_error("a key has no owner");
    }
    fastest = std::min(fastest, Clock::now() - start);
  }
  return std::chrono::duration<double, std::nano>(fastest).count() / static_cast<double>(keys.size());
}

Figures measure(const Options& options, std::size_t from, std::size_t to) {
  const Placement before(numbered_backends(from), options);
  const auto start = Clock::now();
  const Placement after(numbered_backends(to), options);
  const double build_ms = std::chrono::duration<double, std::milli>(Clock::now() - start).count();

  const Moves change = moves(before, after);
  const std::vector<double> held = ringway::shares(after).of_backend;
  const auto count = static_cast<double>(to);
  double variance = 0;
  for (const double share : held) variance += std::pow(share * count - 1, 2) / count;
  return {change.moved,        change.samples == 0, std::ranges::max(held) * count,
          std::sqrt(variance), time_lookups(after), build_ms,
          table_bytes(after)};
}

std::string bytes_text(std::size_t bytes) {
  const auto amount = static_cast<double>(bytes);
  if (bytes < 1024) return fmt::format("{} B", bytes);
  return amount < 0x1p20 ? fmt::format("{:.0f} KiB", amount / 0x1p10)
                         : fmt::format("{:.1f} MiB", amount / 0x1p20);
}

}  // namespace

int compare(const CompareArguments& arguments) {
  const auto [fewer, more] = std::minmax(arguments.from, arguments.to);
  const double minimum = 1 - static_cast<double>(fewer) / static_cast<double>(more);
  Table table({"ALGORITHM", ">BUSIEST/MEAN", ">DEVIATION", ">LOOK-UP", ">BUILD", ">MEMORY", ">MOVED", ""});
  json::object results;
  for (const AlgorithmInfo* algorithm : algorithms()) {
    const Progress progress;
    Progress::show(algorithm->name);
    const std::string name(algorithm->name);
    const Figures got =
        measure({.algorithm = name, .vnodes = arguments.vnodes}, arguments.from, arguments.to);
    table.add({name, fmt::format("{:.3f}", got.busiest), percent(got.deviation),
               fmt::format("{:.1f} ns", got.lookup_ns), fmt::format("{:.2f} ms", got.build_ms),
               bytes_text(got.bytes), percent(got.moved), got.exact ? "" : "~"},
              got.moved);
    results[name] =
        json::object{{"moved", got.moved},         {"exact", got.exact},         {"busiest", got.busiest},
                     {"deviation", got.deviation}, {"lookup_ns", got.lookup_ns}, {"build_ms", got.build_ms},
                     {"memory_bytes", got.bytes}};
  }
  if (arguments.json) {
    std::cout << json_text(json::object{{"from", arguments.from},
                                        {"to", arguments.to},
                                        {"minimum", minimum},
                                        {"algorithms", std::move(results)}});
    return 0;
  }
  std::cout << fmt::format(
      "From {} to {} backends of equal weight. An even split needs {} of keys to move.\n\n", arguments.from,
      arguments.to, percent(minimum));
  table.print(std::cout);
  std::cout << fmt::format("\n~ {}; the others are exact.\n", method_text(default_samples));
  return 0;
}

}  // namespace ringway::cli
