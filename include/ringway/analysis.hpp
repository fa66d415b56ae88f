// How are the keys shared, and what will this change move?
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "ringway/placement.hpp"

namespace ringway {

inline constexpr std::size_t default_samples = 1'000'000;

/// An index into Placement::backends(), or nothing where no backend is up.
using Owner = std::optional<std::size_t>;

struct Shares {
  std::vector<double> of_backend;  ///< Fractions of 1.
  std::size_t samples = 0;         ///< 0 if computed exactly, from arcs or slots.
};

Shares shares(const Placement& placement, std::size_t samples = default_samples);

/// What each backend would hold under a perfect algorithm: its share of the weight in service.
std::vector<double> weight_shares(std::span<const Backend> backends, const std::vector<bool>& up);

/// Decides whether a key has moved between two placements. Backends are matched by name.
class MoveTest {
 public:
  MoveTest(const Placement& before, const Placement& after);

  bool operator()(Owner from, Owner to) const {
    return from ? !to || successor_[*from] != to : to.has_value();
  }

  /// The index in `after` of a backend of `before`.
  Owner successor(std::size_t backend) const { return successor_[backend]; }

 private:
  std::vector<Owner> successor_;
};

struct Moves {
  double moved = 0;         ///< The fraction of keys that change owner.
  double minimum = 0;       ///< The least that any algorithm must move to honour the weights.
  std::size_t samples = 0;  ///< 0 if computed exactly.
  std::map<std::pair<Owner, Owner>, double> flows;  ///< The fraction for each old and new owner.
};

Moves moves(const Placement& before, const Placement& after, std::size_t samples = default_samples);

/// Whether both hash the same part of a key, in the same form. If not, as under another `hash_tag`, what
/// moves depends on how the keys look, and moves() cannot tell.
bool read_keys_alike(const Placement& before, const Placement& after);

/// What moves if each key's new owner has nothing to do with its old one. It has no flows.
Moves unrelated_moves(const Placement& before, const Placement& after);

struct Flow {
  Owner from;
  Owner to;
  double share;
};

/// Moves::flows, the largest first.
std::vector<Flow> flows_by_size(const Moves& moves);

/// Moves::minimum alone, which takes no look-ups.
double minimum_moved(const Placement& before, const Placement& after);

enum class RangeUnit : std::uint8_t { hash32, hash64, slot };

/// Consecutive hashes or slots, both ends included, with their owner in each of two placements.
struct Range {
  std::uint64_t first;
  std::uint64_t last;
  Owner from;
  Owner to;
};

/// Nothing unless both placements have arcs or slots and hash keys alike. Give one placement twice
/// for its own ranges.
std::optional<RangeUnit> range_unit(const Placement& before, const Placement& after);

/// Visits all ranges in ascending order. Throws std::invalid_argument if there is no range_unit().
void for_each_range(const Placement& before, const Placement& after,
                    const std::function<void(const Range&)>& visit);

/// The bytes held by the look-up tables.
std::size_t table_bytes(const Placement& placement);

}  // namespace ringway
