#include "net/uring_socket.hpp"

#include <sys/socket.h>

namespace ringway::net {

void UringSocket::start() {
  watch_.reset();
  run_this_turn();
}

void UringSocket::cancel(auto& operation) {
  if (operation.active && !std::exchange(operation.cancelled, true)) UringLoop::current().cancel(operation);
}

void UringSocket::transfer() {
  // Several blocks go in one system call now. As operations they would take a turn each.
  if (can_send() && !send_.active && !output_.empty() && output_.front().size() < output_.size()) send_now();
  if (can_send() && !send_.active && !output_.empty()) submit_send();
  report_output();
  if (closed_) return;
  if (!wants_input()) {
    cancel(receive_);
  } else if (!receive_.active) {
    submit_receive();
  }
}

// A multishot receive takes all that the kernel holds before a pause can stop it. So it gets small
// buffers, and a stream that fills one asks for large ones singly. The rest waits in the socket.
void UringSocket::submit_receive() {
  receive_.active = true;
  receive_.cancelled = false;
  receiving_bulk_ = bulk_;
  UringLoop::current().submit(receive_, [&](io_uring_sqe& entry) {
    (bulk_ ? io_uring_prep_recv : io_uring_prep_recv_multishot)(&entry, fd_.get(), nullptr, 0, 0);
    entry.flags |= IOSQE_BUFFER_SELECT;
    entry.buf_group = UringLoop::current().buffers(bulk_).group();
  });
}

void UringSocket::submit_send() {
  send_.active = true;
  const std::string_view bytes = output_.front();
  UringLoop::current().submit(send_, [&](io_uring_sqe& entry) {
    io_uring_prep_send(&entry, fd_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  });
}

void UringSocket::on_received(int result, unsigned flags) {
  receive_.active = (flags & IORING_CQE_F_MORE) != 0;
  BufferRing& buffers = UringLoop::current().buffers(receiving_bulk_);
  if (closed_) {
    retire_when_idle();
  } else if (result == -ENOBUFS && wants_input()) {
    // At once, to be ahead of those who did get a buffer. The bytes have waited in the socket.
    submit_receive();
  } else {
    if (!receive_.active) run_this_turn();
    if (result > 0) {
      take(buffers.received(result, flags));
    } else if (result != -ENOBUFS && result != -ECANCELED) {
      end_input(-result);
    }
  }
  buffers.give_back(flags);
}

void UringSocket::take(std::string_view bytes) {
  const bool large = bytes.size() >= UringLoop::current().buffers(false).size();
  bulk_ = large || (bulk_ && !receiving_bulk_);
  if (bulk_) cancel(receive_);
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
