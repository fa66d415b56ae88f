#include "net/pipe.hpp"

#include <array>

#include <fcntl.h>

namespace ringway::net {
namespace {

// One is enough: a pipe is emptied in the call that filled it, unless its reader is slow.
thread_local std::unique_ptr<Pipe> spare;

}  // namespace

void Pipe::GiveBack::operator()(Pipe* pipe) const {
  std::unique_ptr<Pipe> owned(pipe);
  if (owned->held == 0) spare = std::move(owned);
}

Pipe::Ptr Pipe::take() {
  if (spare) return Ptr(spare.release());
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_NONBLOCK | O_CLOEXEC) != 0) return nullptr;
  ::fcntl(ends[0], F_SETPIPE_SZ, capacity);  // if refused, the default size works too
  return Ptr(new Pipe{Fd(ends[0]), Fd(ends[1])});
}

}  // namespace ringway::net
