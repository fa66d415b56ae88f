// The hash modulo the weight that is up: the baseline that shows why the others exist.
#include <algorithm>

#include "placement/algorithm.hpp"

namespace ringway::detail {
namespace {

class Modulo final : public Algorithm {
 public:
  Modulo(Members members, const Options&) {
    std::uint32_t total = 0;
    for (const Backend& member : members) ends_.push_back(total += member.weight);
  }

  Index first(std::uint64_t position) const override {
    const std::uint64_t remainder = position % ends_.back();
    if (ends_.back() == ends_.size()) return static_cast<Index>(remainder);
    return static_cast<Index>(std::ranges::upper_bound(ends_, remainder) - ends_.begin());
  }

  Index first_outside(std::uint64_t position, const IndexSet& excluded) const override {
    return next_in_turn(first(position), ends_.size(), excluded);
  }

  std::size_t bytes() const override { return bytes_of(ends_); }

 private:
  std::vector<std::uint32_t> ends_;  // running totals of the weights
};

}  // namespace

Recipe modulo_recipe() {
  return {.info = {.name = "modulo", .settings = {"seed"}, .minimal = false},
          .forgets_down_members = true,
          .build = build<Modulo>};
}

}  // namespace ringway::detail
