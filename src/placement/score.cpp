#include "placement/score.hpp"

#include <array>
#include <bit>

#ifdef __x86_64__
#include <immintrin.h>
#endif

#include "placement/hash.hpp"

namespace ringway::detail {
namespace {

// floor(2^32 * log2(1 + i/256)). Each squaring yields the next bit of the logarithm.
constexpr auto log_table = [] {
  std::array<std::uint64_t, 257> table{};
  for (std::uint64_t i = 0; i < 256; ++i) {
    std::uint64_t value = (256 + i) << 54;  // 62 fractional bits
    for (int bit = 0; bit < 32; ++bit) {
      value = static_cast<std::uint64_t>((Wide{value} * value) >> 62);
      const std::uint64_t reached_two = value >> 63;
      table[i] = table[i] << 1 | reached_two;
      value >>= reached_two;
    }
  }
  table[256] = std::uint64_t{1} << 32;
  return table;
}();

#ifdef __x86_64__
// NOLINTBEGIN(portability-simd-intrinsics)

[[gnu::target("avx2")]] __m256i splat(std::uint64_t value) {
  return _mm256_set1_epi32(static_cast<int>(value));
}

[[gnu::target("avx2")]] __m256i load(const std::uint32_t* from) {
  return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from));
}

// The greatest unsigned lane, in every lane.
[[gnu::target("avx2")]] __m256i greatest(__m256i lanes) {
  lanes = _mm256_max_epu32(lanes, _mm256_permute2x128_si256(lanes, lanes, 1));
  lanes = _mm256_max_epu32(lanes, _mm256_shuffle_epi32(lanes, 0b01'00'11'10));
  return _mm256_max_epu32(lanes, _mm256_shuffle_epi32(lanes, 0b10'11'00'01));
}

[[gnu::target("avx2")]] Highest highest_score_avx2(std::uint64_t key, const std::uint32_t* low,
                                                   const std::uint32_t* high, std::size_t count) {
  constexpr std::size_t lanes = 8;
  if (count < lanes) return highest_score_portable(key, low, high, count);

  __m256i best = _mm256_setzero_si256();
  __m256i best_start = _mm256_setzero_si256();
  // Backwards, so that a tie leaves the lower index. The last step may overlap the one before.
  for (std::size_t end = count; end > 0;) {
    const std::size_t start = end > lanes ? end - lanes : 0;
    __m256i value =
        _mm256_mullo_epi32(_mm256_xor_si256(splat(key), load(low + start)), splat(score_factor_1));
    value = _mm256_add_epi32(_mm256_xor_si256(value, _mm256_srli_epi32(value, 16)),
                             _mm256_xor_si256(splat(key >> 32), load(high + start)));
    value = _mm256_mullo_epi32(value, splat(score_factor_2));
    value = _mm256_mullo_epi32(_mm256_xor_si256(value, _mm256_srli_epi32(value, 15)), splat(score_factor_3));
    best = _mm256_max_epu32(best, value);
    best_start = _mm256_blendv_epi8(best_start, splat(start), _mm256_cmpeq_epi32(best, value));
    end = start;
  }
  const __m256i top = greatest(best);
  const __m256i index = _mm256_add_epi32(best_start, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
  const __m256i inverted = greatest(_mm256_andnot_si256(index, _mm256_cmpeq_epi32(best, top)));
  return {static_cast<std::uint32_t>(_mm256_cvtsi256_si32(top)),
          ~static_cast<std::uint32_t>(_mm256_cvtsi256_si32(inverted))};
}

// NOLINTEND(portability-simd-intrinsics)
#endif

}  // namespace

Highest highest_score_portable(std::uint64_t key, const std::uint32_t* low, const std::uint32_t* high,
                               std::size_t count) {
  // The inverted index in the low half makes one maximum settle ties too.
  std::uint64_t best = 0;
  for (std::uint32_t i = 0; i < count; ++i) {
    const std::uint64_t entry = std::uint64_t{score(key, low[i], high[i])} << 32 | ~i;
    best = entry > best ? entry : best;
  }
  return {static_cast<std::uint32_t>(best >> 32), ~static_cast<std::uint32_t>(best)};
}

HighestScore fastest_highest_score() {
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2")) return highest_score_avx2;
#endif
  return highest_score_portable;
}

std::uint64_t score_cost(std::uint32_t score) {
  const std::uint64_t value = std::uint64_t{score} + 1;
  const auto exponent = static_cast<std::uint64_t>(std::bit_width(value)) - 1;
  const std::uint64_t mantissa = (value << (32 - exponent)) & UINT32_MAX;
  const std::uint64_t below = log_table[mantissa >> 24];
  const std::uint64_t above = log_table[(mantissa >> 24) + 1];
  return ((32 - exponent) << 32) - below - (((above - below) * (mantissa & 0xFFFFFF)) >> 24);
}

}  // namespace ringway::detail
