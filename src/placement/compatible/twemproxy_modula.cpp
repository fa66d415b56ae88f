// twemproxy's `distribution: modula`: a slot for each unit of weight, with the shorter names first.
#include <algorithm>
#include <numeric>

#include "placement/compatible/twemproxy.hpp"

namespace ringway::detail {
namespace {

class Modula final : public Algorithm {
 public:
  Modula(Members members, const Options&) : listed_(members.size()) {
    std::iota(listed_.begin(), listed_.end(), Index{0});
    std::ranges::stable_sort(listed_, {}, [&](Index member) { return members[member].name.size(); });
    for (const Index member : listed_)
      ends_.push_back((ends_.empty() ? 0 : ends_.back()) + members[member].weight);
  }

  Index first(std::uint64_t position) const override { return listed_[place_of(position)]; }

  Index first_outside(std::uint64_t position, const IndexSet& excluded) const override {
    std::size_t place = place_of(position);
    while (excluded.contains(listed_[place])) place = (place + 1) % listed_.size();
    return listed_[place];
  }

  std::size_t bytes() const override { return bytes_of(listed_) + bytes_of(ends_); }

 private:
  std::size_t place_of(std::uint64_t position) const {
    return static_cast<std::size_t>(std::ranges::upper_bound(ends_, position % ends_.back()) - ends_.begin());
  }

  std::vector<Index> listed_;
  std::vector<std::uint32_t> ends_;  // of their slots
};

}  // namespace

Recipe twemproxy_modula_recipe() {
  return {.info = {.name = "twemproxy_modula",
                   .settings = {"hash"},
                   .hashes = twemproxy_hashes(),
                   .minimal = false},
          .forgets_down_members = true,
          .hasher = twemproxy_hasher,
          .build = build<Modula>};
}

}  // namespace ringway::detail
