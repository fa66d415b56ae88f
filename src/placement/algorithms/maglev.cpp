// Maglev: a key's position is a slot. The table is filled over all members, up or not, so a change
// of health moves only the slots of the member concerned.
#include <algorithm>

#include "placement/algorithms/rendezvous.hpp"
#include "placement/hash.hpp"
#include "placement/slot_table.hpp"

namespace ringway::detail {
namespace {

std::vector<Index> fill(Members members, const Options& options) {
  SlotFiller filler(options.table_size);
  std::vector<std::uint32_t> weights;
  for (const Backend& member : members) {
    const std::uint64_t name = xxh3(member.name, options.seed);
    filler.add_member(draw(name, 1), draw(name, 2));
    weights.push_back(member.weight);
  }
  // Each round adds a member's weight to its credit, and a turn costs the highest weight.
  const std::uint32_t price = std::ranges::max(weights);
  std::vector<std::uint32_t> credits(members.size(), price - 1);
  while (!filler.full()) {
    for (std::size_t member = 0; member < members.size() && !filler.full(); ++member) {
      credits[member] += weights[member];
      if (credits[member] < price) continue;
      credits[member] -= price;
      filler.claim(member);
    }
  }
  return filler.take_table();
}

class Maglev final : public SlotTable {
 public:
  Maglev(Members members, const Options& options)
      : SlotTable(fill(members, options)), rest_(members, options) {}

  Index first_outside(std::uint64_t slot, const IndexSet& excluded) const override {
    Index member = first(slot);
    for (std::uint64_t probe = 1; excluded.contains(member); ++probe) {
      if (probe > max_probes) return rest_.first_outside(draw(slot, probe), excluded);
      member = slots()[scale(draw(slot, probe), static_cast<std::uint32_t>(slots().size()))];
    }
    return member;
  }

  std::span<const Index> table() const override { return slots(); }
  std::size_t bytes() const override { return SlotTable::bytes() + rest_.bytes(); }

 private:
  Rendezvous rest_;
};

Hasher slot_hasher(const Options& options) {
  return {.function = [](const Hasher& self, std::string_view key, KeyKind) -> std::uint64_t {
            return scale(xxh3(key, self.seed), self.slots);
          },
          .seed = options.seed,
          .slots = options.table_size};
}

void check(std::span<const Backend> backends, const Options& options, std::vector<Problem>& problems) {
  if (!check_table_size(options.table_size, problems)) return;
  std::uint64_t needed = 0;
  for (const bool backups : {false, true}) {
    std::uint64_t total = 0;
    std::uint64_t lightest = max_weight;
    for (const Backend& backend : backends) {
      if (backend.backup != backups || backend.weight == 0) continue;
      total += backend.weight;
      lightest = std::min<std::uint64_t>(lightest, backend.weight);
    }
    needed = std::max(needed, (total + lightest - 1) / lightest);
  }
  check_table_holds(options.table_size, needed, problems);
}

}  // namespace

Recipe maglev_recipe() {
  return {.info = {.name = "maglev", .settings = {"seed", "table_size"}},
          .hasher = slot_hasher,
          .check = check,
          .build = build<Maglev>};
}

}  // namespace ringway::detail
