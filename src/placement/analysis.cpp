#include "ringway/analysis.hpp"

#include <algorithm>
#include <stdexcept>
#include <string>
#include <tuple>
#include <unordered_map>

#include "placement/state.hpp"

namespace ringway {
namespace {

// With nothing up, the cells of the configured backends still say how keys are hashed.
const detail::Cells* cells_of(const Placement& placement) {
  const detail::State& state = state_of(placement);
  for (const auto& tier : {state.serving().tier, state.layout->tiers[0], state.layout->tiers[1]}) {
    if (tier->algorithm) return tier->algorithm->cells();
  }
  return nullptr;
}

// Walks a placement's cells in order.
class CellCursor {
 public:
  explicit CellCursor(const Placement& placement) : placement_(placement), cells_(*cells_of(placement)) {
    look_up(0);
  }

  void move_to(std::uint64_t position) {
    while (end() < position) {
      const std::uint64_t passed = end();
      ++cell_;
      // An arc whose point is down belongs to the next arc's owner. Walking again would be quadratic.
      if (!is_orphaned_arc(passed) || end() == passed) look_up(end());
    }
  }

  std::uint64_t end() const { return cells_.cell_end(cell_); }
  std::uint64_t last_position() const { return cells_.cell_end(cells_.cell_count() - 1); }
  Owner owner() const { return owner_; }

 private:
  void look_up(std::uint64_t position) { owner_ = placement_.owner(Position{position}); }

  bool is_orphaned_arc(std::uint64_t position) const {
    const detail::LiveTier& live = state_of(placement_).serving();
    return cells_.unit() != RangeUnit::slot && live.down.size() > 0 && live.tier->zones.empty() &&
           live.down.contains(live.tier->algorithm->first(position));
  }

  const Placement& placement_;
  const detail::Cells& cells_;
  std::size_t cell_ = 0;
  Owner owner_;
};

double fraction(const Range& range, const detail::Cells& cells) {
  const double whole = static_cast<double>(cells.cell_end(cells.cell_count() - 1)) + 1;
  return (static_cast<double>(range.last - range.first) + 1) / whole;
}

// Calls visit(from, to, fraction) over all keys. Returns the number of samples, or 0 if it was exact.
template <class Visit>
std::size_t survey(const Placement& before, const Placement& after, std::size_t samples, Visit visit) {
  if (range_unit(before, after)) {
    const detail::Cells& cells = *cells_of(before);
    for_each_range(before, after,
                   [&](const Range& range) { visit(range.from, range.to, fraction(range, cells)); });
    return 0;
  }
  samples = std::max<std::size_t>(samples, 1);
  for (std::size_t i = 0; i < samples; ++i) {
    const std::string key = "key-" + std::to_string(i);
    const Owner from = before.owner(key);
    visit(from, &before == &after ? from : after.owner(key), 1.0 / static_cast<double>(samples));
  }
  return samples;
}

}  // namespace

Shares shares(const Placement& placement, std::size_t samples) {
  Shares result{std::vector<double>(placement.backends().size())};
  result.samples = survey(placement, placement, samples, [&](Owner owner, Owner, double part) {
    if (owner) result.of_backend[*owner] += part;
  });
  for (double& share : result.of_backend) share = std::min(share, 1.0);
  return result;
}

std::vector<double> weight_shares(std::span<const Backend> backends, const std::vector<bool>& up) {
  std::vector<double> result(backends.size());
  for (const bool backups : {false, true}) {
    double total = 0;
    for (std::size_t i = 0; i < backends.size(); ++i) {
      result[i] = up[i] && backends[i].backup == backups ? backends[i].weight : 0;
      total += result[i];
    }
    if (total == 0) continue;
    for (double& share : result) share /= total;
    break;
  }
  return result;
}

MoveTest::MoveTest(const Placement& before, const Placement& after) {
  std::unordered_map<std::string_view, std::size_t> by_name;
  for (std::size_t i = 0; i < after.backends().size(); ++i) by_name.emplace(after.backends()[i].name, i);
  for (const Backend& backend : before.backends()) {
    const auto found = by_name.find(backend.name);
    successor_.push_back(found == by_name.end() ? Owner{} : found->second);
  }
}

double minimum_moved(const Placement& before, const Placement& after) {
  const MoveTest test(before, after);
  const auto held = weight_shares(before.backends(), before.up());
  auto due = weight_shares(after.backends(), after.up());
  double lost = 0;
  for (std::size_t i = 0; i < held.size(); ++i) {
    const Owner successor = test.successor(i);
    const double kept = successor ? std::min(held[i], due[*successor]) : 0;
    if (successor) due[*successor] -= kept;
    lost += held[i] - kept;
  }
  double gained = 0;
  for (const double share : due) gained += share;
  // The two differ only when one side has nothing up.
  return std::min(std::max(lost, gained), 1.0);
}

Moves moves(const Placement& before, const Placement& after, std::size_t samples) {
  const MoveTest has_moved(before, after);
  Moves result;
  result.minimum = minimum_moved(before, after);
  result.samples = survey(before, after, samples, [&](Owner from, Owner to, double part) {
    if (!has_moved(from, to)) return;
    result.moved += part;
    result.flows[{from, to}] += part;
  });
  result.moved = std::min(result.moved, 1.0);
  return result;
}

bool read_keys_alike(const Placement& before, const Placement& after) {
  const auto reading = [](const Placement& placement) {
    const detail::Hasher& hasher = state_of(placement).hasher;
    return std::tie(hasher.tag, hasher.len, hasher.depth, hasher.dual_stack, hasher.binary_ip);
  };
  return reading(before) == reading(after);
}

Moves unrelated_moves(const Placement& before, const Placement& after) {
  const Shares old_shares = shares(before);
  const Shares new_shares = shares(after);
  const MoveTest test(before, after);
  Moves result{1, minimum_moved(before, after), std::max(old_shares.samples, new_shares.samples), {}};
  for (std::size_t i = 0; i < before.backends().size(); ++i) {
    if (const Owner same = test.successor(i))
      result.moved -= old_shares.of_backend[i] * new_shares.of_backend[*same];
  }
  return result;
}

std::vector<Flow> flows_by_size(const Moves& moves) {
  std::vector<Flow> flows;
  flows.reserve(moves.flows.size());
  for (const auto& [owners, share] : moves.flows) flows.push_back({owners.first, owners.second, share});
  std::ranges::stable_sort(flows, std::greater(), &Flow::share);
  return flows;
}

std::optional<RangeUnit> range_unit(const Placement& before, const Placement& after) {
  const detail::Cells* cells = cells_of(before);
  if (cells == nullptr || cells_of(after) == nullptr) return std::nullopt;
  if (state_of(before).hasher != state_of(after).hasher) return std::nullopt;
  return cells->unit();
}

void for_each_range(const Placement& before, const Placement& after,
                    const std::function<void(const Range&)>& visit) {
  if (!range_unit(before, after)) throw std::invalid_argument("these placements have no ranges in common");
  CellCursor old_cell(before);
  CellCursor new_cell(after);
  const std::uint64_t end = old_cell.last_position();
  const auto piece_at = [&](std::uint64_t first) {
    old_cell.move_to(first);
    new_cell.move_to(first);
    return Range{first, std::min(old_cell.end(), new_cell.end()), old_cell.owner(), new_cell.owner()};
  };
  Range run = piece_at(0);
  while (run.last != end) {
    const Range piece = piece_at(run.last + 1);
    if (piece.from == run.from && piece.to == run.to) {
      run.last = piece.last;
    } else {
      visit(std::exchange(run, piece));
    }
  }
  visit(run);
}

std::size_t table_bytes(const Placement& placement) {
  const detail::State& state = state_of(placement);
  std::size_t bytes = detail::bytes_of(state.table);
  for (const detail::LiveTier& live : state.live) {
    if (live.tier->algorithm) bytes += live.tier->algorithm->bytes();
  }
  return bytes;
}

}  // namespace ringway
