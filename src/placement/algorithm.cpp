#include "placement/algorithm.hpp"

#include "placement/hash.hpp"

namespace ringway::detail {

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
