// The checks that hold for every algorithm.
#include <algorithm>
#include <unordered_set>

#include "placement/algorithm.hpp"

namespace ringway {

std::vector<Problem> validate(std::span<const Backend> backends, const Options& options) {
  const detail::Recipe* recipe = detail::find_recipe(options.algorithm);
  if (recipe == nullptr) return {{"unknown algorithm \"" + options.algorithm + "\"", "algorithm"}};
  if (backends.size() > max_backends) {
    return {{std::to_string(backends.size()) + " backends are over the limit of 10,000 a pool", "backends"}};
  }

  std::vector<Problem> problems;
  const std::string& hash = options.compat.hash;
  if (!hash.empty() && std::ranges::find(recipe->info.hashes, hash) == recipe->info.hashes.end()) {
    problems.push_back({options.algorithm + " has no hash \"" + hash + "\"", "hash"});
  }
  const auto is_tag = [](const std::string& tag) { return tag.empty() || tag.size() == 2; };
  if (!is_tag(options.hash_tag) || (recipe->info.reads("hash_tag") && !is_tag(options.compat.hash_tag)))
    problems.push_back({"hash_tag takes two characters, such as \"{}\"", "hash_tag"});
  std::unordered_set<std::string_view> names;
  for (std::size_t i = 0; i < backends.size(); ++i) {
    const Backend& backend = backends[i];
    if (!names.insert(backend.name).second) {
      problems.push_back({"duplicate backend name \"" + backend.name + "\"", "name", i});
    }
    if (backend.weight > max_weight) {
      problems.push_back(
          {"weight " + std::to_string(backend.weight) + " is over the limit of 1000", "weight", i});
    }
  }
  if (problems.empty() && recipe->check != nullptr) recipe->check(backends, options, problems);
  return problems;
}

}  // namespace ringway
