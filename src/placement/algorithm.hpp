// What an algorithm provides: for each position, an order over its members. Health, zones and backups
// are read from that order by Placement, once for all algorithms.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "ringway/analysis.hpp"

namespace ringway::detail {

static_assert(IndexSet::capacity == max_backends);

using Index = std::uint16_t;

/// Never empty and never of weight 0. Sorted by name unless the algorithm is `ordered`.
using Members = std::span<const Backend>;

/// Consecutive runs of positions that cover all keys, each run with one order.
class Cells {
 public:
  virtual RangeUnit unit() const = 0;
  virtual std::size_t cell_count() const = 0;
  /// The last position of a cell. Never falls as `cell` grows.
  virtual std::uint64_t cell_end(std::size_t cell) const = 0;

 protected:
  ~Cells() = default;
};

class Algorithm {
 public:
  virtual ~Algorithm() = default;

  virtual Index first(std::uint64_t position) const = 0;
  /// The first member of the order that is not excluded. There is at least one.
  virtual Index first_outside(std::uint64_t position, const IndexSet& excluded) const = 0;

  virtual const Cells* cells() const { return nullptr; }
  /// first() of every position, where positions are few enough to list.
  virtual std::span<const Index> table() const { return {}; }
  virtual std::size_t bytes() const = 0;
};

/// Key to position. Two placements can be compared cell by cell when their hashers are equal.
struct Hasher {
  std::uint64_t (*function)(const Hasher&, std::string_view key, KeyKind) = nullptr;
  std::uint64_t seed = 0;
  std::uint32_t slots = 0;
  std::string tag = {};
  bool avalanche = false;
  // These are as in CompatOptions.
  std::uint32_t len = 0;
  std::uint32_t depth = 0;
  bool dual_stack = false;
  bool binary_ip = false;

  std::uint64_t operator()(std::string_view key, KeyKind kind) const {
    return function(*this, tag.empty() ? key : tagged(key), kind);
  }
  /// The text between the two characters of the tag, or the whole key if there is none.
  std::string_view tagged(std::string_view key) const;
  bool operator==(const Hasher&) const = default;
};

/// XXH3-64 under the seed.
Hasher seeded_hasher(const Options& options);

struct Recipe {
  AlgorithmInfo info;
  /// Is built again over the members that are up, where the others keep their tables and skip.
  bool forgets_down_members = false;
  Hasher (*hasher)(const Options&) = seeded_hasher;
  /// Adds the problems that are this algorithm's own.
  void (*check)(std::span<const Backend>, const Options&, std::vector<Problem>&) = nullptr;
  std::unique_ptr<Algorithm> (*build)(Members, const Options&) = nullptr;
};

const Recipe* find_recipe(std::string_view name);

template <class Built>
std::unique_ptr<Algorithm> build(Members members, const Options& options) {
  return std::make_unique<Built>(members, options);
}

template <class Item>
std::size_t bytes_of(const std::vector<Item>& items) {
  return items.size() * sizeof(Item);
}

std::uint64_t total_weight(std::span<const Backend> backends);

/// The first of `start`, `start` + 1, ... modulo `count` that is not excluded.
inline Index next_in_turn(std::size_t start, std::size_t count, const IndexSet& excluded) {
  const std::size_t later = excluded.next_absent(start, count);
  return static_cast<Index>(later < count ? later : excluded.next_absent(0, count));
}

}  // namespace ringway::detail
