#include "net/stream/polled_socket.hpp"

#include <fcntl.h>
#include <sys/socket.h>

#include "net/socket_address.hpp"

namespace ringway::net {
namespace {

constexpr std::size_t read_size = std::size_t{64} * 1024;
constexpr int reads_per_turn = 4;

}  // namespace

Watch& PolledSocket::watch() {
  if (!watch_) watch_ = Loop::current().watch(fd_.get(), *this);
  return *watch_;
}

void PolledSocket::on_events(Watch::Ready ready) {
  readable_ = readable_ || ready.input;
  stops_short_ = stops_short_ || ready.more_than_data;
  if (ready.output && !std::exchange(writable_, true)) run_this_turn();
  if (ready.broken && input_ended()) {
    if (const int error = get_option(fd_.get(), SOL_SOCKET, SO_ERROR); error != 0) fail_sending(error);
  }
  read();
}

void PolledSocket::transfer() {
  flush();
  report_output();
  if (readable_ && wants_input()) watch().repeat_input();
}

void PolledSocket::read() {
  for (int reads = 0; readable_ && wants_input(); ++reads) {
    if (reads == reads_per_turn) return watch().repeat_input();
    if (small_reads_ > 0 || !splice_in()) receive();
  }
}

void PolledSocket::receive() {
  auto& buffer = thread_buffer<PolledSocket, read_size>();
  const ssize_t result = ::recv(fd_.get(), buffer.data(), buffer.size(), 0);
  if (result <= 0) {
    readable_ = false;
    if (result == 0 || errno != EAGAIN) end_input(result == 0 ? 0 : errno);
    return;
  }
  const auto size = static_cast<std::size_t>(result);
  // This saves the read that would fail.
  readable_ = stops_short_ || size == buffer.size();
  note_read(size);
  deliver({buffer.data(), size});
}

void PolledSocket::note_read(std::size_t size) {
  small_reads_ = static_cast<std::uint8_t>(size >= bulk_size ? 0 : std::min(small_reads_ + 1, UINT8_MAX));
  count_received(size);
}

// Returns false where a plain read must do instead.
bool PolledSocket::splice_in() {
  if (sink_ == nullptr || holds_input() || !sink_->can_send() || sink_->backlog() > 0) return false;
  const std::size_t most = std::min(Pipe::capacity, handler()->splice_allowance());
  Pipe::Ptr pipe = most > 0 ? Pipe::take() : nullptr;
  if (!pipe) return false;
  const ssize_t result =
      ::splice(fd_.get(), nullptr, pipe->write_end.get(), nullptr, most, SPLICE_F_NONBLOCK);
  if (result == 0 || (result < 0 && errno == EINVAL)) return false;
  if (result < 0) {
    const int error = errno;
    // splice() stops at urgent data as if there were none, and only a plain read gets past it.
    if (error == EAGAIN && ::sockatmark(fd_.get()) == 1) return false;
    readable_ = false;
    if (error != EAGAIN) end_input(error);
    return true;
  }
  const auto size = static_cast<std::size_t>(result);
  note_read(size);
  pipe->held = size;
  sink_->pipe_ = std::move(pipe);
  sink_->report_due_ = true;
  sink_->flush();
  sink_->run_this_turn();
  handler()->on_spliced(size);
  return true;
}

void PolledSocket::flush() {
  while (writable_ && can_send() && backlog() > 0) {
    writable_ = pipe_ ? empty_pipe() : send_now();
    if (!writable_) watch().want_output();
  }
}

bool PolledSocket::empty_pipe() {
  const ssize_t result =
      ::splice(pipe_->read_end.get(), nullptr, fd_.get(), nullptr, pipe_->held, SPLICE_F_NONBLOCK);
  if (result <= 0) {
    if (result < 0 && errno == EAGAIN) return false;
    fail_sending(result == 0 ? EPIPE : errno);
    pipe_.reset();
    return false;
  }
  count_sent(static_cast<std::size_t>(result));
  pipe_->held -= static_cast<std::size_t>(result);
  if (pipe_->held == 0) pipe_.reset();
  return true;
}

void PolledSocket::close() {
  detach();
  pipe_.reset();
  fd_ = {};
  retire();
}

}  // namespace ringway::net
