#include "proxy/tunnel.hpp"

#include <algorithm>
#include <utility>

namespace ringway::proxy {
namespace {

// A tunnel that is never silent for this long saves the system calls that set up keepalive.
constexpr Duration silence_before_probing = 1s;

}  // namespace

Tunnel::Tunnel(net::StreamPtr client, net::StreamPtr backend, Duration silence_limit, Done done)
    : client_(*this, backend_, std::move(client)),
      backend_(*this, client_, std::move(backend)),
      silence_limit_(silence_limit),
      done_(std::move(done)) {
  for (End* end : {&client_, &backend_}) {
    end->stream->set_handler(*end);
    end->stream->splice_to(end->other.stream.get());
  }
  await_silence();
}

void Tunnel::await_silence() {
  const bool probe_first = !probing_ && silence_before_probing < silence_limit_;
  timer_.expire_in(probe_first ? silence_before_probing : silence_limit_);
}

std::size_t Tunnel::End::on_data(std::string_view bytes) {
  other.stream->write(bytes);
  on_spliced(bytes.size());
  return bytes.size();
}

void Tunnel::End::on_spliced(std::size_t count) {
  if (received == 0 && this == &tunnel.backend_ && tunnel.on_answer) tunnel.on_answer();
  received += count;
  tunnel.await_silence();
  if (other.stream->congested()) stream->pause();
}

void Tunnel::End::on_writable() {
  other.stream->resume();
  tunnel.review();
}

void Tunnel::End::on_end() {
  ended = true;
  if (!deaf) other.stream->shutdown();
  tunnel.review();
}

void Tunnel::End::on_error(std::error_code) {
  ended = deaf = tunnel.reset_ = true;
  tunnel.hurry();
  tunnel.review();
}

// What it sent before is still delivered, if the other end is reading and not blocked on its own writes.
void Tunnel::End::on_send_failed(std::error_code) {
  deaf = true;
  tunnel.hurry();
  tunnel.review();
}

void Tunnel::hurry() {
  silence_limit_ = std::min<Duration>(silence_limit_, 2s);
  await_silence();
}

void Tunnel::review() {
  if (!client_.ended && !backend_.ended) return;
  const auto gone = [](const End& end) { return end.ended && end.deaf; };
  const bool both_ended = client_.ended && backend_.ended;
  if (!(both_ended || gone(client_) || gone(backend_)) || !client_.flushed() || !backend_.flushed()) return;
  if (both_ended && !reset_) return finish({});
  finish_with_reset();
}

void Tunnel::finish_with_reset() {
  client_.stream->abort();
  backend_.stream->abort();
  finish("connection_terminated");
}

void Tunnel::on_silence() {
  if (!std::exchange(probing_, true) && silence_before_probing < silence_limit_) {
    backend_.stream->probe_when_silent();
    return timer_.expire_in(silence_limit_ - silence_before_probing);
  }
  if (timer_.extend_to(std::max(client_.stream->last_sent(), backend_.stream->last_sent()) + silence_limit_))
    return;
  if (client_.deaf || backend_.deaf) return finish_with_reset();
  finish("connection_read_timeout");
}

void Tunnel::close() {
  timer_.cancel();
  for (End* end : {&client_, &backend_}) {
    // Bytes that will never be delivered must not be followed by an orderly end.
    if (end->stream && end->stream->backlog() > 0) end->stream->abort();
    end->stream.reset();
  }
}

void Tunnel::finish(std::string_view error) {
  close();
  done_(error);
}

}  // namespace ringway::proxy
