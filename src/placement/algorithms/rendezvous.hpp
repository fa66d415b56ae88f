// Rendezvous hashing: every member scores the key, and the order is by weighted score.
#pragma once

#include <vector>

#include "placement/algorithm.hpp"
#include "placement/score.hpp"

namespace ringway::detail {

class Rendezvous final : public Algorithm {
 public:
  Rendezvous(Members members, const Options& options);

  Index first(std::uint64_t position) const override;
  Index first_outside(std::uint64_t position, const IndexSet& excluded) const override;
  std::size_t bytes() const override;

 private:
  // Members of one weight are ranked by their raw scores, so only the best needs a logarithm.
  struct WeightClass {
    std::uint32_t weight;
    std::size_t begin;
    std::size_t end;
  };

  template <class Search>
  Index best_of_classes(Search best_in) const;

  std::vector<WeightClass> classes_;
  // By weight, then by name.
  std::vector<Index> members_;
  std::vector<std::uint32_t> low_;
  std::vector<std::uint32_t> high_;
  HighestScore highest_ = fastest_highest_score();
};

}  // namespace ringway::detail
