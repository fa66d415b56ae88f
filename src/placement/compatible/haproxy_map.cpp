// HAProxy's `hash-type map-based`: the members that are up take turns at the slots, by weight.
#include <numeric>

#include "placement/compatible/haproxy.hpp"

namespace ringway::detail {
namespace {

// Filling a slot looks at every member, and the map is filled again at each change of health.
constexpr std::uint64_t max_steps = 100'000'000;

// Dividing by a common factor only leaves out repeats of the same slots.
std::vector<std::int32_t> reduced_weights(std::span<const Backend> backends) {
  std::uint32_t factor = 0;
  for (const Backend& backend : backends) factor = std::gcd(factor, backend.weight);
  std::vector<std::int32_t> weights;
  for (const Backend& backend : backends) {
    if (backend.weight > 0) weights.push_back(static_cast<std::int32_t>(backend.weight / factor));
  }
  return weights;
}

std::vector<Index> fill(const std::vector<std::int32_t>& weights) {
  const std::int32_t total = std::reduce(weights.begin(), weights.end());
  std::vector<Index> slots(total);
  if (slots.size() == weights.size()) {
    std::iota(slots.begin(), slots.end(), 0);
    return slots;
  }
  std::vector<std::int32_t> credits(weights.size());
  for (Index& slot : slots) {
    // A member leads only by a whole `total` more than any before it. Some credit is always positive.
    std::int32_t to_lead = 0;
    for (std::size_t member = 0; member < credits.size(); ++member) {
      credits[member] += weights[member];
      if (credits[member] < to_lead) continue;
      slot = static_cast<Index>(member);
      to_lead = (credits[member] / total + 1) * total;
    }
    credits[slot] -= total;
  }
  return slots;
}

class Map final : public Algorithm {
 public:
  Map(Members members, const Options&) : slots_(fill(reduced_weights(members))), count_(members.size()) {}

  Index first(std::uint64_t position) const override { return slots_[position % slots_.size()]; }
  Index first_outside(std::uint64_t position, const IndexSet& excluded) const override {
    return next_in_turn(first(position), count_, excluded);
  }
  std::size_t bytes() const override { return bytes_of(slots_); }

 private:
  std::vector<Index> slots_;
  std::size_t count_;
};

void check(std::span<const Backend> backends, const Options& options, std::vector<Problem>& problems) {
  check_haproxy_weights(backends, options, problems);
  const auto weights = reduced_weights(backends);
  const auto slots = static_cast<std::uint64_t>(std::reduce(weights.begin(), weights.end()));
  if (slots * weights.size() > max_steps) {
    problems.push_back(
        {"the backends times the sum of their weights is over haproxy_map's limit of 100,000,000; use "
         "smaller "
         "weights",
         "backends"});
  }
}

}  // namespace

Recipe haproxy_map_recipe() {
  return {.info = {.name = "haproxy_map",
                   .settings = {"hash", "avalanche", "len", "depth", "dual_stack", "binary_ip"},
                   .hashes = haproxy_hashes(),
                   .ordered = true,
                   .numbered = true,
                   .minimal = false},
          .forgets_down_members = true,
          .hasher = [](const Options& options) { return haproxy_hasher(options.compat, false); },
          .check = check,
          .build = build<Map>};
}

}  // namespace ringway::detail
