// Not part of the API: the fixed-size set that lets an Order work without allocating.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

namespace ringway::detail {

class IndexSet {
 public:
  static constexpr std::size_t capacity = 10'000;

  bool contains(std::size_t index) const { return ((words_[index / 64] >> (index % 64)) & 1U) != 0; }
  std::size_t size() const { return size_; }

  void insert(std::size_t index) {
    if (contains(index)) return;
    words_[index / 64] |= std::uint64_t{1} << (index % 64);
    ++size_;
  }

  /// The lowest index in [from, end) that is not in the set, or `end`.
  std::size_t next_absent(std::size_t from, std::size_t end) const {
    while (from < end) {
      const std::uint64_t absent = ~words_[from / 64] >> (from % 64);
      if (absent != 0) {
        from += static_cast<std::size_t>(std::countr_zero(absent));
        break;
      }
      from += 64 - from % 64;
    }
    return from < end ? from : end;
  }

 private:
  std::array<std::uint64_t, (capacity + 63) / 64> words_{};
  std::size_t size_ = 0;
};

}  // namespace ringway::detail
