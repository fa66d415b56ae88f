// What twemproxy's distributions share: its twelve hashes of a key.
#pragma once

#include <array>
#include <cmath>

#include "placement/algorithm.hpp"

namespace ringway::detail {

/// Its default comes first.
std::vector<std::string_view> twemproxy_hashes();
Hasher twemproxy_hasher(const Options& options);

std::array<std::uint64_t, 4> md5_words(std::string_view bytes);

/// How many groups of four points a server has on the ring.
inline std::size_t ketama_digests(std::uint64_t weight, std::uint64_t total_weight, std::size_t servers) {
  // Single precision at every step: 25 equal servers get 39 digests each, not 40.
  const float share = static_cast<float>(weight) / static_cast<float>(total_weight);
  return static_cast<std::size_t>(std::floor(share * 160 / 4 * static_cast<float>(servers)));
}

}  // namespace ringway::detail
