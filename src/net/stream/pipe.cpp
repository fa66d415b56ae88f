#include "net/stream/pipe.hpp"

#include <array>

#include <fcntl.h>

namespace ringway::net {
namespace {

// One is enough: a pipe is emptied in the call that filled it, unless its reader is slow.
thread_local std::unique_ptr<Pipe> spare;
thread_local std::size_t in_use = 0;

}  // namespace

void Pipe::GiveBack::operator()(Pipe* pipe) const {
  std::unique_ptr<Pipe> owned(pipe);
  --in_use;
  if (owned->held == 0) spare = std::move(owned);
}

Pipe::Ptr Pipe::take() {
  if (in_use == most_in_a_thread) return nullptr;
  if (!spare) {
    std::array<int, 2> ends{};
    if (::pipe2(ends.data(), O_NONBLOCK | O_CLOEXEC) != 0) return nullptr;
    ::fcntl(ends[0], F_SETPIPE_SZ, capacity);  // if refused, the default size works too
    spare = std::make_unique<Pipe>(Pipe{Fd(ends[0]), Fd(ends[1])});
  }
  ++in_use;
  return Ptr(spare.release());
}

}  // namespace ringway::net
