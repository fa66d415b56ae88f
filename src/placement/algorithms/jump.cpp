// Lamping and Veach's jump hash: no table at all, but members are only places in a list.
#include "placement/algorithm.hpp"
#include "placement/hash.hpp"

namespace ringway::detail {
namespace {

std::uint64_t jump_bucket(std::uint64_t state, std::uint64_t count) {
  std::uint64_t bucket = 0;
  for (std::uint64_t next = 0; next < count;) {
    bucket = next;
    state = state * 2862933555777941757 + 1;
    // Doubles, as published. IEEE 754 fixes the result of each of these operations.
    const double stretch = 2147483648.0 / static_cast<double>((state >> 33) + 1);
    next = static_cast<std::uint64_t>(static_cast<double>(bucket + 1) * stretch);
  }
  return bucket;
}

class Jump final : public Algorithm {
 public:
  Jump(Members members, const Options&) : count_(members.size()) {}

  Index first(std::uint64_t position) const override {
    return static_cast<Index>(jump_bucket(position, count_));
  }

  Index first_outside(std::uint64_t position, const IndexSet& excluded) const override {
    constexpr std::uint64_t max_probes = 32;
    Index bucket = first(position);
    for (std::uint64_t probe = 1; probe <= max_probes && excluded.contains(bucket); ++probe) {
      bucket = first(draw(position, probe));
    }
    return next_in_turn(bucket, count_, excluded);
  }

  std::size_t bytes() const override { return 0; }

 private:
  std::size_t count_;
};

void check(std::span<const Backend> backends, const Options&, std::vector<Problem>& problems) {
  for (std::size_t i = 0; i < backends.size(); ++i) {
    if (backends[i].weight != 1) problems.push_back({"jump has no weights; rendezvous has", "weight", i});
  }
}

}  // namespace

Recipe jump_recipe() {
  return {.info = {.name = "jump", .settings = {"seed"}, .ordered = true, .numbered = true},
          .check = check,
          .build = build<Jump>};
}

}  // namespace ringway::detail
