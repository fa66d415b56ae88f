#include "net/stream/uring_socket.hpp"

#include <sys/socket.h>

namespace ringway::net {

void UringSocket::cancel(auto& operation) {
  if (operation.active && !std::exchange(operation.cancelled, true)) UringLoop::current().cancel(operation);
}

void UringSocket::transfer() {
  if (can_send() && !send_.active && backlog() > 0) send();
  report_output();
  if (!closed_) follow_input();
}

void UringSocket::send() {
  // Several blocks, or a block and a shutdown, go now. As operations they would take a turn each.
  if (output_is_busy() || shutdown_is_due() || output_.front().size() < output_.size()) return flush();
  send_.active = true;
  const std::string_view bytes = output_.front();
  UringLoop::current().submit(send_, [&](io_uring_sqe& entry) {
    io_uring_prep_send(&entry, fd_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  });
}

void UringSocket::follow_input() {
  constexpr int calm = 16;
  if (polling_ && small_reads_ >= calm) polling_ = readable_ = false;
  if (polling_ || !wants_input()) {
    cancel(receive_);
  } else if (!receive_.active) {
    submit_receive();
  }
  if (polling_ && readable_ && wants_input()) watch().repeat_input();
  // After the end of the input, only a watch can tell of a reset.
  if (input_ended()) {
    watch();
  } else if (!polling_ && writable_) {
    watch_.reset();
  }
}

void UringSocket::on_events(Watch::Ready ready) {
  ready.input = ready.input && polling_ && !receive_.active;
  PolledSocket::on_events(ready);
  if (!closed_ && polling_) run_this_turn();
}

void UringSocket::submit_receive() {
  receive_.active = true;
  receive_.cancelled = false;
  UringLoop::current().submit(receive_, [&](io_uring_sqe& entry) {
    io_uring_prep_recv_multishot(&entry, fd_.get(), nullptr, 0, 0);
    entry.flags |= IOSQE_BUFFER_SELECT;
    entry.buf_group = BufferRing::group;
  });
}

void UringSocket::on_received(int result, unsigned flags) {
  receive_.active = (flags & IORING_CQE_F_MORE) != 0;
  BufferRing& buffers = UringLoop::current().buffers();
  if (result == -ENOBUFS) buffers.grow();
  if (closed_) {
    retire_when_idle();
  } else if (result == -ENOBUFS && wants_input() && !polling_) {
    // At once, to be ahead of those who did get a buffer. The bytes have waited in the socket.
    submit_receive();
  } else {
    if (!receive_.active) run_this_turn();
    if (result > 0) {
      take(buffers.received(result, flags));
    } else if (result != -ENOBUFS && result != -ECANCELED) {
      end_input(-result);
    }
    readable_ = polling_ && !receive_.active;
  }
  buffers.give_back(flags);
}

void UringSocket::take(std::string_view bytes) {
  burst_ = bytes.size() == BufferRing::buffer_size ? burst_ + BufferRing::buffer_size : 0;
  if (burst_ >= bulk_size && !std::exchange(polling_, true)) {
    small_reads_ = 0;
    run_this_turn();
  }
  UringLoop::current().crowd().note(stamp_);
  count_received(bytes.size());
  deliver(bytes);
}

void UringSocket::on_sent(int result, unsigned) {
  send_.active = false;
  if (closed_) return retire_when_idle();
  if (result < 0) return fail_sending(-result);
  count_sent(static_cast<std::size_t>(result));
  output_.drop(static_cast<std::size_t>(result));
  run_this_turn();
}

void UringSocket::close() {
  closed_ = true;
  detach();
  pipe_.reset();
  cancel(receive_);
  cancel(send_);
  retire_when_idle();
}

// The descriptor stays open until then, so that its number cannot be reused under an entry not yet submitted.
void UringSocket::retire_when_idle() {
  if (receive_.active || send_.active) return;
  fd_ = {};
  retire();
}

}  // namespace ringway::net
