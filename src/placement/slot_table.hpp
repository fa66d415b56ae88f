// A Maglev table and its filling: what both Maglev algorithms have in common.
#pragma once

#include <vector>

#include "placement/algorithm.hpp"

namespace ringway::detail {

/// Members claim free slots, each along its own walk: start, start + stride, ... modulo a prime.
class SlotFiller {
 public:
  explicit SlotFiller(std::uint32_t size);

  void add_member(std::uint64_t start_hash, std::uint64_t stride_hash);
  bool full() const { return free_count_ == 0; }
  /// Gives the member the next free slot of its walk.
  void claim(std::size_t member);
  std::vector<Index> take_table() { return std::move(table_); }

 private:
  struct Walk {
    std::uint32_t next;
    std::uint32_t stride;
  };

  std::uint32_t walk_to_free(Walk walk) const;
  std::uint32_t nearest_listed(Walk walk);

  std::uint32_t size_;
  std::uint32_t free_count_;
  std::vector<Index> table_;
  std::vector<std::uint8_t> is_free_;
  std::vector<Walk> walks_;
  std::vector<std::uint32_t> last_free_;  // the free slots, once they are few
};

class SlotTable : public Algorithm, public Cells {
 public:
  explicit SlotTable(std::vector<Index> slots) : slots_(std::move(slots)) {}

  Index first(std::uint64_t position) const override { return slots_[position % slots_.size()]; }
  const Cells* cells() const override { return this; }
  std::size_t bytes() const override { return bytes_of(slots_); }

  RangeUnit unit() const override { return RangeUnit::slot; }
  std::size_t cell_count() const override { return slots_.size(); }
  std::uint64_t cell_end(std::size_t cell) const override { return cell; }

 protected:
  /// How often an order looks at another slot before it falls back on something slower.
  static constexpr std::uint64_t max_probes = 32;

  std::span<const Index> slots() const { return slots_; }

 private:
  std::vector<Index> slots_;
};

/// Refuses a size that is not a prime or is too large. Returns whether it is fine.
bool check_table_size(std::uint32_t size, std::vector<Problem>& problems);

/// Refuses a size below `needed`, the least that gives every backend a slot.
void check_table_holds(std::uint32_t size, std::uint64_t needed, std::vector<Problem>& problems);

}  // namespace ringway::detail
