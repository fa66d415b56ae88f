// Envoy's `maglev`, from 1.27. The table is filled again over those up, so a failure also moves other keys.
#include <algorithm>

#include "placement/compatible/envoy.hpp"
#include "placement/slot_table.hpp"

namespace ringway::detail {
namespace {

std::vector<Index> fill(Members members, std::uint32_t size) {
  SlotFiller filler(size);
  for (const Backend& member : members) filler.add_member(xxh64(member.name, 0), xxh64(member.name, 1));
  const std::vector<double> parts = envoy_shares(members);
  const double top = std::ranges::max(parts);
  std::vector<double> due(members.size());
  for (std::uint32_t round = 1; !filler.full(); ++round) {
    for (std::size_t member = 0; member < members.size() && !filler.full(); ++member) {
      if (round * parts[member] < due[member]) continue;
      due[member] += top;
      filler.claim(member);
    }
  }
  return filler.take_table();
}

class EnvoyMaglev final : public SlotTable {
 public:
  EnvoyMaglev(Members members, const Options& options)
      : SlotTable(fill(members, options.table_size)), member_count_(members.size()) {}

  // The slots that Envoy's retries look at.
  Index first_outside(std::uint64_t hash, const IndexSet& excluded) const override {
    Index member = first(hash);
    for (std::uint64_t attempt = 1; attempt <= max_probes && excluded.contains(member); ++attempt) {
      member = first(hash ^ (0 - attempt));
    }
    return next_in_turn(member, member_count_, excluded);
  }

 private:
  std::size_t member_count_;
};

void check(std::span<const Backend> backends, const Options& options, std::vector<Problem>& problems) {
  if (!check_table_size(options.table_size, problems)) return;
  const auto weighted =
      std::ranges::count_if(backends, [](const Backend& backend) { return backend.weight > 0; });
  check_table_holds(options.table_size, weighted, problems);
}

}  // namespace

Recipe envoy_maglev_recipe() {
  return {.info = {.name = "envoy_maglev", .settings = {"table_size"}, .minimal = false},
          .forgets_down_members = true,
          .hasher =
              [](const Options& options) {
                return Hasher{.function = envoy_position, .slots = options.table_size};
              },
          .check = check,
          .build = build<EnvoyMaglev>};
}

}  // namespace ringway::detail
