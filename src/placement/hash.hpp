// The hash primitives of the mapping. They are part of a storage format: none may ever change.
#pragma once

#include <cstdint>
#include <string_view>

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace ringway::detail {

__extension__ using Wide = unsigned __int128;

inline std::uint64_t xxh3(std::string_view bytes, std::uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

inline std::uint64_t xxh64(std::string_view bytes, std::uint64_t seed) {
  return XXH64(bytes.data(), bytes.size(), seed);
}

/// The nth value, from 1, of the SplitMix64 sequence that starts at `origin`.
constexpr std::uint64_t draw(std::uint64_t origin, std::uint64_t nth) {
  std::uint64_t value = origin + nth * 0x9E3779B97F4A7C15;
  value = (value ^ (value >> 30)) * 0xBF58476D1CE4E5B9;
  value = (value ^ (value >> 27)) * 0x94D049BB133111EB;
  return value ^ (value >> 31);
}

/// Maps a hash onto [0, size) without a division.
constexpr std::uint32_t scale(std::uint64_t hash, std::uint32_t size) {
  return static_cast<std::uint32_t>((Wide{hash} * size) >> 64);
}

/// Up to eight bytes as a number, lowest first.
constexpr std::uint64_t little_endian(std::string_view bytes) {
  std::uint64_t value = 0;
  for (std::size_t i = bytes.size(); i-- > 0;) value = value << 8 | static_cast<unsigned char>(bytes[i]);
  return value;
}

}  // namespace ringway::detail
