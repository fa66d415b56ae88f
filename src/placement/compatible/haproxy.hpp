// What HAProxy's two hash types have in common: the hash of a request, and the limit on weights.
#pragma once

#include "placement/algorithm.hpp"

namespace ringway::detail {

constexpr std::uint32_t avalanche(std::uint32_t x) {
  x = x * 4097 + 0x7ED55D16;
  x = x ^ (x >> 19) ^ 0xC761C23C;
  x = x * 33 + 0x165667B1;
  x = (x + 0xD3A2646C) ^ (x * 512);
  x = x * 9 + 0xFD7046C5;
  x = x ^ (x >> 16) ^ 0xB55A4F09;
  return x * 0xC0000001;
}

inline const std::vector<std::string_view>& haproxy_hashes() {
  static const std::vector<std::string_view> names{"sdbm", "djb2", "crc32", "wt6", "none"};
  return names;
}

/// `mixes` applies where CompatOptions::avalanche is not set.
Hasher haproxy_hasher(const CompatOptions& compat, bool mixes);

void check_haproxy_weights(std::span<const Backend> backends, const Options& options,
                           std::vector<Problem>& problems);

}  // namespace ringway::detail
