// The rendezvous score of a key and a backend, and the search for the highest.
#pragma once

#include <cstddef>
#include <cstdint>

namespace ringway::detail {

inline constexpr std::uint32_t score_factor_1 = 0x9E3779B1;
inline constexpr std::uint32_t score_factor_2 = 0x85EBCA6B;
inline constexpr std::uint32_t score_factor_3 = 0xC2B2AE35;

/// Mixes all 64 bits of both hashes in 32-bit steps, so that AVX2 scores eight backends at once.
constexpr std::uint32_t score(std::uint64_t key, std::uint32_t name_low, std::uint32_t name_high) {
  std::uint32_t value = (static_cast<std::uint32_t>(key) ^ name_low) * score_factor_1;
  value = ((value ^ (value >> 16)) + (static_cast<std::uint32_t>(key >> 32) ^ name_high)) * score_factor_2;
  return (value ^ (value >> 15)) * score_factor_3;
}

struct Highest {
  std::uint32_t score;
  std::uint32_t index;  // the lowest of those that tie
};

/// Searches `count` names, at least one, given as the halves of their hashes.
using HighestScore = Highest (*)(std::uint64_t key, const std::uint32_t* low, const std::uint32_t* high,
                                 std::size_t count);

Highest highest_score_portable(std::uint64_t key, const std::uint32_t* low, const std::uint32_t* high,
                               std::size_t count);

/// The fastest search that this processor can run. All give the same answers.
HighestScore fastest_highest_score();

/// -log2((score + 1) / 2^32), with 32 fractional bits. Never rises as the score does.
std::uint64_t score_cost(std::uint32_t score);

}  // namespace ringway::detail
