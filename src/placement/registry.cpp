// The list of algorithms. Each is one line here, and one file in algorithms/ or compatible/.
#include <algorithm>
#include <array>

#include "placement/algorithm.hpp"

// clang-format off
#define RINGWAY_ALGORITHMS(entry) \
  entry(rendezvous)               \
  entry(maglev)                   \
  entry(ring)                     \
  entry(jump)                     \
  entry(modulo)                   \
  entry(nginx_consistent)         \
  entry(haproxy_consistent)       \
  entry(envoy_ring)               \
  entry(envoy_maglev)             \
  entry(ketama)                   \
  entry(twemproxy_modula)         \
  entry(nginx_hash)               \
  entry(nginx_ip_hash)            \
  entry(haproxy_map)
// clang-format on

namespace ringway {
namespace detail {

#define RINGWAY_DECLARE(name) Recipe name##_recipe();
RINGWAY_ALGORITHMS(RINGWAY_DECLARE)

namespace {

const auto& recipes() {
#define RINGWAY_LIST(name) name##_recipe(),
  static const std::array all{RINGWAY_ALGORITHMS(RINGWAY_LIST)};
  return all;
}

}  // namespace

const Recipe* find_recipe(std::string_view name) {
  const auto* found =
      std::ranges::find(recipes(), name, [](const Recipe& recipe) { return recipe.info.name; });
  return found == recipes().end() ? nullptr : found;
}

}  // namespace detail

std::vector<const AlgorithmInfo*> algorithms() {
  std::vector<const AlgorithmInfo*> all;
  for (const auto& recipe : detail::recipes()) all.push_back(&recipe.info);
  return all;
}

const AlgorithmInfo* find_algorithm(std::string_view name) {
  const auto* recipe = detail::find_recipe(name);
  return recipe != nullptr ? &recipe->info : nullptr;
}

bool AlgorithmInfo::reads(std::string_view setting) const {
  return std::ranges::find(settings, setting) != settings.end();
}

}  // namespace ringway
