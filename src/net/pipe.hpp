// A kernel pipe, through which splice() moves bytes between sockets without copying them.
#pragma once

#include <memory>

#include "net/fd.hpp"

namespace ringway::net {

struct Pipe {
  static constexpr std::size_t capacity = std::size_t{256} * 1024;

  /// An empty pipe is kept for the next transfer.
  struct GiveBack {
    void operator()(Pipe* pipe) const;
  };
  using Ptr = std::unique_ptr<Pipe, GiveBack>;

  /// Null if there are no descriptors for one.
  static Ptr take();

  Fd read_end;
  Fd write_end;
  std::size_t held = 0;
};

}  // namespace ringway::net
