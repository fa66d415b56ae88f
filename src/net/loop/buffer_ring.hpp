// Buffers that io_uring chooses from when bytes arrive, so that a waiting connection holds none.
#pragma once

#include <cstdint>
#include <string_view>

#include <liburing.h>

#include "base/pages.hpp"

namespace ringway::net {

class BufferRing {
 public:
  static constexpr std::uint16_t group = 0;
  // Together these bound what can arrive for a stream after it has paused.
  static constexpr unsigned buffer_count = 256;
  static constexpr unsigned buffer_size = 4 * 1024;

  /// Throws std::system_error.
  explicit BufferRing(io_uring& ring);

  /// From a completion's result and flags.
  std::string_view received(int result, unsigned flags) const;
  /// Lets the kernel use a completion's buffer again.
  void give_back(unsigned flags);
  /// For when the kernel has run out. It uses all that it has in turn, so a quiet thread keeps them few.
  void grow();

 private:
  char* buffer(unsigned id) const { return &buffers_[std::size_t{id} * buffer_size]; }
  void provide(unsigned id);

  unsigned provided_ = 0;
  Pages<io_uring_buf> slots_{buffer_count};
  Pages<char> buffers_{std::size_t{buffer_count} * buffer_size};
};

}  // namespace ringway::net
