// A kernel pipe, through which splice() moves bytes between sockets without copying them.
#pragma once

#include <memory>

#include "net/fd.hpp"

namespace ringway::net {

struct Pipe {
  static constexpr std::size_t capacity = std::size_t{256} * 1024;
  /// Each stalled reader would otherwise hold two more descriptors than its connection is counted for.
  static constexpr std::size_t most_in_a_thread = 32;

  /// An empty pipe is kept for the next transfer.
  struct GiveBack {
    void operator()(Pipe* pipe) const;
  };
  using Ptr = std::unique_ptr<Pipe, GiveBack>;

  /// Null if this thread has its most, or there are no descriptors for one.
  static Ptr take();

  Fd read_end;
  Fd write_end;
  std::size_t held = 0;
};

}  // namespace ringway::net
