#include "placement/slot_table.hpp"

#include <algorithm>
#include <utility>

#include "placement/hash.hpp"

namespace ringway {
namespace {

bool is_prime(std::uint32_t number) {
  for (std::uint64_t divisor = 2; divisor * divisor <= number; ++divisor) {
    if (number % divisor == 0) return false;
  }
  return number >= 2;
}

std::uint32_t inverse_modulo(std::uint32_t value, std::uint32_t prime) {
  std::int32_t factor = 1;
  std::int32_t previous = 0;
  for (std::uint32_t above = prime; value > 1;) {
    const auto quotient = static_cast<std::int32_t>(above / value);
    above = std::exchange(value, above % value);
    previous = std::exchange(factor, previous - quotient * factor);
  }
  return factor < 0 ? factor + prime : factor;
}

}  // namespace

std::uint32_t next_prime(std::uint32_t size) {
  size = std::min(size, max_table_size);
  while (!is_prime(size)) ++size;
  return size;
}

namespace detail {

SlotFiller::SlotFiller(std::uint32_t size)
    : size_(size), free_count_(size), table_(size), is_free_(size, 1) {}

void SlotFiller::add_member(std::uint64_t start_hash, std::uint64_t stride_hash) {
  walks_.push_back({static_cast<std::uint32_t>(start_hash % size_),
                    static_cast<std::uint32_t>(stride_hash % (size_ - 1) + 1)});
}

void SlotFiller::claim(std::size_t member) {
  Walk& walk = walks_[member];
  // A walk takes size / free steps, so near the end it is shorter to look at every free slot.
  const bool few_left = std::uint64_t{free_count_} * free_count_ < std::uint64_t{2} * size_;
  const std::uint32_t slot = few_left ? nearest_listed(walk) : walk_to_free(walk);
  table_[slot] = static_cast<Index>(member);
  is_free_[slot] = 0;
  --free_count_;
  walk.next = std::min(slot + walk.stride, slot + walk.stride - size_);
}

std::uint32_t SlotFiller::walk_to_free(Walk walk) const {
  const auto add = [size = size_](std::uint32_t slot, std::uint32_t stride) {
    return std::min(slot + stride, slot + stride - size);
  };
  // Four slots a step, chosen among without branching: a wrong guess costs more than the reads.
  const std::uint32_t twice = add(walk.stride, walk.stride);
  const std::uint32_t four_times = add(twice, twice);
  for (std::uint32_t first = walk.next;; first = add(first, four_times)) {
    const std::uint32_t third = add(first, twice);
    const std::array slots{first, add(first, walk.stride), third, add(third, walk.stride)};
    const unsigned free =
        is_free_[slots[0]] | is_free_[slots[1]] << 1 | is_free_[slots[2]] << 2 | is_free_[slots[3]] << 3;
    if (free != 0) return slots[std::countr_zero(free)];
  }
}

std::uint32_t SlotFiller::nearest_listed(Walk walk) {
  if (last_free_.empty()) {
    for (std::uint32_t slot = 0; slot < size_; ++slot) {
      if (is_free_[slot] != 0) last_free_.push_back(slot);
    }
  }
  // A slot is (slot - next) / stride steps away, modulo the size. As a 64-bit fraction of the size,
  // that is one multiplication, and the rounding is too small to change which is least.
  const auto per_slot =
      static_cast<std::uint64_t>((Wide{inverse_modulo(walk.stride, size_)} << 64) / size_) + 1;
  std::size_t nearest = 0;
  std::uint64_t least = UINT64_MAX;
  for (std::size_t i = 0; i < last_free_.size(); ++i) {
    const std::uint64_t distance = (last_free_[i] + size_ - walk.next) * per_slot;
    nearest = distance < least ? i : nearest;
    least = std::min(least, distance);
  }
  const std::uint32_t slot = std::exchange(last_free_[nearest], last_free_.back());
  last_free_.pop_back();
  return slot;
}

bool check_table_size(std::uint32_t size, std::vector<Problem>& problems) {
  const std::string named = "table_size " + std::to_string(size);
  if (size > max_table_size) {
    problems.push_back({named + " is over the limit of 5,000,011", "table_size"});
  } else if (!is_prime(size)) {
    problems.push_back(
        {named + " is not a prime; the next is " + std::to_string(next_prime(size)), "table_size"});
  }
  return size <= max_table_size && is_prime(size);
}

void check_table_holds(std::uint32_t size, std::uint64_t needed, std::vector<Problem>& problems) {
  if (size >= needed) return;
  const std::string remedy =
      needed > max_table_size
          ? "bring the weights closer together"
          : "use at least " + std::to_string(next_prime(static_cast<std::uint32_t>(needed)));
  problems.push_back(
      {"table_size " + std::to_string(size) + " would leave a backend without a slot; " + remedy,
       "table_size"});
}

}  // namespace detail
}  // namespace ringway
