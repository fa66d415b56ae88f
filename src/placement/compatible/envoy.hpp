// What Envoy's two algorithms have in common.
#pragma once

#include <vector>

#include "placement/algorithm.hpp"
#include "placement/hash.hpp"

namespace ringway::detail {

inline std::vector<double> envoy_shares(Members members) {
  const auto total = static_cast<double>(total_weight(members));
  std::vector<double> result;
  for (const Backend& member : members) result.push_back(member.weight / total);
  return result;
}

inline std::uint64_t envoy_position(const Hasher&, std::string_view key, KeyKind) {
  return xxh64(key, 0);
}

/// MurmurHash64A under the seed of libstdc++'s std::hash.
std::uint64_t envoy_murmur2(std::string_view bytes);

}  // namespace ringway::detail
