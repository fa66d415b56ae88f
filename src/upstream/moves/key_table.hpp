// What all workers know about keys: a number for each, in a table of fixed size that takes no lock.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "base/pages.hpp"

namespace ringway::upstream {

/// Stands for some text in a KeyTable. No client can predict it, so none can crowd another's keys out.
std::uint64_t table_id(std::string_view text, std::uint64_t within = 0);

/// Takes 8 MiB once it is in use, and has room for about half a million keys. None is ever dropped.
class KeyTable {
 public:
  explicit KeyTable(unsigned slot_bits = 20);

  /// 0 for a key that has no number. Nothing if there was no room for it, so that it may be missing one.
  std::optional<std::uint32_t> find(std::uint64_t id) const;
  /// Returns false if there is no room.
  bool put(std::uint64_t id, std::uint32_t value);
  /// Likewise, and also if the key's number is no longer `expected`.
  bool replace(std::uint64_t id, std::uint32_t expected, std::uint32_t value);

 private:
  struct Spot {
    std::uint64_t* slot = nullptr;  // the key's own, or the empty one that it would take
    std::uint64_t content = 0;
  };

  Spot spot_of(std::uint64_t id) const;
  bool write(std::uint64_t id, std::optional<std::uint32_t> expected, std::uint32_t value);

  std::size_t mask_;
  Pages<std::uint64_t> slots_;  // the upper half of an id, and its number
};

}  // namespace ringway::upstream
