#include "placement/algorithms/rendezvous.hpp"

#include <algorithm>
#include <numeric>
#include <optional>

#include "placement/hash.hpp"

namespace ringway::detail {
namespace {

struct Candidate {
  std::uint64_t cost;
  std::uint32_t weight;
  std::uint32_t score;
  Index member;

  // Lowest cost over weight, then highest score, then first name.
  bool beats(const Candidate& other) const {
    const std::uint64_t mine = cost * other.weight;
    const std::uint64_t theirs = other.cost * weight;
    if (mine != theirs) return mine < theirs;
    return score != other.score ? score > other.score : member < other.member;
  }
};

}  // namespace

Rendezvous::Rendezvous(Members members, const Options& options) : members_(members.size()) {
  std::iota(members_.begin(), members_.end(), Index{0});
  std::ranges::sort(members_, {}, [&](Index member) { return std::pair(members[member].weight, member); });
  for (const Index member : members_) {
    const std::uint32_t weight = members[member].weight;
    if (classes_.empty() || classes_.back().weight != weight) classes_.push_back({weight, low_.size(), 0});
    const std::uint64_t name = xxh3(members[member].name, options.seed);
    low_.push_back(static_cast<std::uint32_t>(name));
    high_.push_back(static_cast<std::uint32_t>(name >> 32));
    classes_.back().end = low_.size();
  }
}

template <class Search>
Index Rendezvous::best_of_classes(Search best_in) const {
  std::optional<Candidate> best;
  for (const WeightClass& group : classes_) {
    const std::optional<Highest> top = best_in(group);
    if (!top) continue;
    const Index member = members_[group.begin + top->index];
    if (classes_.size() == 1) return member;
    const Candidate candidate{score_cost(top->score), group.weight, top->score, member};
    if (!best || candidate.beats(*best)) best = candidate;
  }
  return best ? best->member : 0;
}

Index Rendezvous::first(std::uint64_t position) const {
  return best_of_classes([&](const WeightClass& group) {
    return highest_(position, &low_[group.begin], &high_[group.begin], group.end - group.begin);
  });
}

Index Rendezvous::first_outside(std::uint64_t position, const IndexSet& excluded) const {
  return best_of_classes([&](const WeightClass& group) {
    std::optional<Highest> top;
    for (std::size_t i = group.begin; i < group.end; ++i) {
      if (excluded.contains(members_[i])) continue;
      const std::uint32_t value = score(position, low_[i], high_[i]);
      if (!top || value > top->score) top = {value, static_cast<std::uint32_t>(i - group.begin)};
    }
    return top;
  });
}

std::size_t Rendezvous::bytes() const {
  return bytes_of(classes_) + bytes_of(members_) + bytes_of(low_) + bytes_of(high_);
}

Recipe rendezvous_recipe() {
  return {.info = {.name = "rendezvous", .settings = {"seed"}}, .build = build<Rendezvous>};
}

}  // namespace ringway::detail
