// What the load tools share.
#pragma once

#include <algorithm>
#include <iostream>
#include <string>
#include <vector>

#include "net/loop/loop.hpp"

namespace ringway {

inline auto p99_in_microseconds(std::vector<net::Clock::duration> times) {
  std::ranges::sort(times);
  return times.at(times.size() * 99 / 100) / 1us;
}

/// Gives `run` the command line, and turns its exception into a message and a status.
inline int run_tool(int count, char** words, void (*run)(const std::vector<std::string>&)) {
  try {
    run({words, words + count});
    return 0;
  } catch (const std::exception& error) {
    std::cerr << words[0] << ": " << error.what() << '\n';
    return 1;
  }
}

}  // namespace ringway
