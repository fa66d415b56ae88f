#include "placement/algorithm.hpp"

#include "placement/hash.hpp"

namespace ringway::detail {

std::string_view Hasher::tagged(std::string_view key) const {
  const std::size_t open = key.find(tag[0]);
  if (open == std::string_view::npos) return key;
  const std::size_t close = key.find(tag[1], open + 1);
  return close == std::string_view::npos || close == open + 1 ? key : key.substr(open + 1, close - open - 1);
}

Hasher seeded_hasher(const Options& options) {
  return {.function = [](const Hasher& self, std::string_view key, KeyKind) { return xxh3(key, self.seed); },
          .seed = options.seed};
}

std::uint64_t total_weight(std::span<const Backend> backends) {
  std::uint64_t total = 0;
  for (const Backend& backend : backends) total += backend.weight;
  return total;
}

}  // namespace ringway::detail
