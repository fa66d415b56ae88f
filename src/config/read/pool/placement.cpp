// A pool's algorithm, that algorithm's settings, and its backends.
#include <algorithm>
#include <map>

#include "config/read/readers.hpp"

namespace ringway::config {
namespace {

constexpr std::uint32_t advised_slots_per_backend = 100;

// Reads the settings that the algorithm has, refuses the others, and remembers where each stands.
class AlgorithmSettings {
 public:
  explicit AlgorithmSettings(Options& options)
      : options_(options), info_(find_algorithm(options.algorithm)) {}

  void read(Section& section) {
    read(section, "seed", options_.seed, as::integer<std::uint64_t>(0));
    read(section, "vnodes", options_.vnodes, as::integer(1));
    read(section, "table_size", options_.table_size, as::integer(2));
    section.section("compat", [&](Section& compat) { read_compat(compat, options_.compat); });
    read_hash_tag(section);
  }

  Mark mark(std::string_view setting, Mark otherwise) const {
    const auto found = marks_.find(setting);
    return found == marks_.end() ? otherwise : found->second;
  }

 private:
  template <class Field, class Value>
  void read(Section& section, std::string_view key, Field& field, const Kind<Value>& kind) {
    if (info_ == nullptr || !info_->reads(key)) {
      section.refuse({key}, fmt::format("{} has no such setting", options_.algorithm));
      return;
    }
    section.read(key, field, kind);
    if (section.has(key)) marks_[key] = section.mark(key);
  }

  void read_hash_tag(Section& section) {
    if (info_ == nullptr) return section.refuse({"hash_tag"}, options_.algorithm + " has no key");
    if (!options_.compat.hash_tag.empty()) return section.refuse({"hash_tag"}, "compat has one too");
    std::optional<std::string> tag;
    section.read("hash_tag", tag, as::any_text());
    options_.hash_tag = tag.value_or("");
    if (tag) marks_["hash_tag"] = section.mark("hash_tag");
  }

  void read_compat(Section& section, CompatOptions& compat) {
    const auto hashes = info_ != nullptr ? info_->hashes : std::vector<std::string_view>{};
    if (!hashes.empty()) compat.hash = hashes.front();
    read(section, "hash", compat.hash, as::one_of(hashes));
    // As in HAProxy, only the ring mixes unasked, and only if no function is named.
    if (info_ != nullptr && info_->reads("avalanche"))
      compat.avalanche = info_->name == "haproxy_consistent" && !section.has("hash");
    read(section, "avalanche", compat.avalanche, as::boolean());
    read(section, "mixed_ids", compat.mixed_ids, as::boolean());
    if (info_ != nullptr && info_->reads("hash_key")) compat.hash_key = "id";
    read(section, "hash_key", compat.hash_key, as::one_of({"id", "id32", "addr", "addr-port", "guid"}));
    read(section, "redispatch", compat.redispatch, as::boolean());
    read(section, "len", compat.len, as::integer(0));
    read(section, "depth", compat.depth, as::integer(0));
    read(section, "dual_stack", compat.dual_stack, as::boolean());
    read(section, "binary_ip", compat.binary_ip, as::boolean());
    read(section, "hash_tag", compat.hash_tag, as::any_text());
    read(section, "min_ring_size", compat.min_ring_size, as::integer(1));
    read(section, "max_ring_size", compat.max_ring_size, as::integer(1));
  }

  Options& options_;
  const AlgorithmInfo* info_;
  std::map<std::string_view, Mark> marks_;
};

// Returns false if the name is unknown. Its settings are then not worth an error each.
bool read_algorithm(Section& section, Pool& pool) {
  std::vector<std::string_view> names;
  for (const AlgorithmInfo* info : algorithms()) names.push_back(info->name);
  names.insert(names.end(), {"round_robin", "least_request"});
  const std::size_t errors = section.report().error_count();
  section.read("algorithm", pool.placement.algorithm, as::one_of(names));
  if (pool.placement.algorithm == "round_robin") pool.balance = Balance::round_robin;
  if (pool.placement.algorithm == "least_request") pool.balance = Balance::least_request;
  return section.report().error_count() == errors;
}

void advise_on_table_size(Section& section, const Options& options,
                          const std::vector<ringway::Backend>& backends) {
  const auto weighted = static_cast<std::uint32_t>(std::ranges::count_if(
      backends, [](const auto& backend) { return backend.weight > 0 && !backend.backup; }));
  if (options.table_size >= weighted * advised_slots_per_backend) return;
  section.report().warn(
      section.mark("table_size"),
      fmt::format(
          "table_size {} gives {} backends under 100 slots each, so their shares will be uneven; the prime "
          "{} would do, but changing the size moves nearly every key",
          options.table_size, weighted, next_prime(weighted * advised_slots_per_backend)));
}

void fit_to_algorithm(Section& entry, Backend& backend, const AlgorithmInfo& algorithm,
                      const CompatOptions& compat) {
  using Source = Backend::Source;
  if (compat.places_by_address()) {
    const bool is_written = backend.source == Source::address && backend.address.kind != Address::Kind::host;
    if (is_written) backend.identity.address = backend.address.text();
    backend.placed_by_address = !is_written;
    return;
  }
  if (!algorithm.numbered || compat.hash_key == "guid") return;
  if (backend.source == Source::dns) {
    entry.report().warn(entry.mark(),
                        fmt::format("{} numbers the addresses from the lowest, so a new one may "
                                    "move most keys",
                                    algorithm.name));
  } else if (backend.kubernetes && backend.kubernetes->names != KubernetesService::Names::pod) {
    entry.error(
        fmt::format("{} depends on list order, so it needs pods under their own names", algorithm.name));
  } else if (backend.kubernetes || backend.source == Source::srv) {
    entry.report().warn(
        entry.mark(),
        fmt::format("{} numbers the {} in the order of their names, which lasts only in a StatefulSet",
                    algorithm.name, backend.kubernetes ? "pods" : "targets"));
  }
}

}  // namespace

void read_placement(Section& section, Pool& pool) {
  const bool known = read_algorithm(section, pool);
  AlgorithmSettings settings(pool.placement);
  if (known) {
    settings.read(section);
  } else {
    for (const auto* key : {"seed", "vnodes", "table_size", "compat", "hash_tag"})
      section.ignore_keys_starting(key);
  }
  const AlgorithmInfo* algorithm = find_algorithm(pool.placement.algorithm);

  std::vector<ringway::Backend> named;
  std::vector<Mark> marks;
  section.each(
      "backends",
      [&](Section& item) {
        Backend& backend = pool.backends.emplace_back(read_backend(item, algorithm));
        if (algorithm != nullptr) fit_to_algorithm(item, backend, *algorithm, pool.placement.compat);
        if (backend.identity.name.empty()) return;
        named.push_back(backend.identity);
        marks.push_back(item.mark());
      },
      "address");

  const Mark list = section.mark("backends");
  const auto takes_keys = [](const Backend& backend) { return backend.identity.weight > 0; };
  if (std::ranges::none_of(pool.backends, takes_keys)) {
    section.error("backends", "a pool needs \"backends\", at least one with a weight above 0");
  }
  const auto problems = validate(named, algorithm != nullptr ? pool.placement : Options{});
  for (const Problem& problem : problems) {
    section.report().error(problem.backend ? marks[*problem.backend] : settings.mark(problem.setting, list),
                           problem.message);
  }
  if (problems.empty() && algorithm != nullptr && algorithm->reads("table_size")) {
    advise_on_table_size(section, pool.placement, named);
  }
}

}  // namespace ringway::config
