#include "http/h2/websocket.hpp"

#include "net/random.hpp"

namespace ringway::http {

void Http2WebSocket::translate(Head& request) {
  request.method = "GET";
  request.upgrade = "websocket";
  request.websocket = true;
  request.has_body = false;
  request.length.reset();
  // 16 bytes in base64, of which hexadecimal digits are a part.
  std::string key;
  net::append_random_token(key);
  key.resize(21);
  request.fields.set("Sec-WebSocket-Key", key + "A==");
}

Http2WebSocket::Http2WebSocket(Http2Stream& stream) : stream_(stream), hold_(stream.hold()) {
  stream_.set_listener(*this);
}

void Http2WebSocket::present_to(Service& service) {
  service.serve(ChannelPtr(this), stream_.head());
  if (listener_ != nullptr) listener_->on_end(no_trailers);
}

void Http2WebSocket::send_head(const Head& response) {
  if (response.status == 101) {
    Head accepted{.status = 200, .fields = response.fields, .has_body = true};
    accepted.fields.remove("Sec-WebSocket-Accept");
    stream_.send_head(accepted);
  } else if (response.status / 100 == 2) {
    // The client would take it for an open WebSocket.
    stream_.answer_instead({502, "http_upgrade_failed", "the answer does not accept the WebSocket"});
  } else {
    stream_.send_head(response);
  }
}

net::StreamPtr Http2WebSocket::take_stream() {
  phase_ = Phase::open;
  ++users_;
  return net::StreamPtr(this);
}

void Http2WebSocket::write(std::string_view bytes) {
  written_ += bytes.size();
  stream_.send_data(bytes);
}

// What nobody takes yet is held, and the stream's window bounds it.
void Http2WebSocket::on_data(std::string_view bytes) {
  deliver(bytes);
  if (!wants_input()) stream_.pause();
}

void Http2WebSocket::work() {
  if (wants_input()) stream_.resume();
}

void Http2WebSocket::on_writable() {
  if (handler() != nullptr) return handler()->on_writable();
  if (phase_ == Phase::handshake && listener_ != nullptr) listener_->on_writable();
}

void Http2WebSocket::on_failure(const Failure& failure) {
  if (phase_ == Phase::handshake) return fail(failure);
  if (stream_.ended_in_order()) return on_writable();
  phase_ = Phase::broken;
  const std::error_code error = std::make_error_code(std::errc::connection_reset);
  if (handler() != nullptr) handler()->on_send_failed(error);
  deliver_end(error);
}

void Http2WebSocket::on_connection_closed() {
  net::Link<>::unlink();
  fail({Fault::closed});
}

void Http2WebSocket::release() {
  listener_ = nullptr;
  drop_user();
}

void Http2WebSocket::close() {
  shutdown();
  drop_user();
}

void Http2WebSocket::drop_user() {
  if (--users_ > 0) return;
  net::Link<>::unlink();
  hold_.reset();
  retire();
}

}  // namespace ringway::http
