// WebSocket over HTTP/2 (RFC 8441). Its user sees what HTTP/1.1 would give it: a GET that offers the
// upgrade and, once it has answered 101, a stream of bytes.
#pragma once

#include "http/h2/stream.hpp"
#include "http/server.hpp"

namespace ringway::http {

/// Lives until the channel has been released, and the stream, if it was taken, disposed.
class Http2WebSocket final : public net::Link<>,
                             private Channel,
                             private Channel::Listener,
                             private net::Stream {
 public:
  /// Turns an extended CONNECT into such a GET.
  static void translate(Head& request);

  explicit Http2WebSocket(Http2Stream& stream);

  void present_to(Service& service);
  /// The connection is gone, which the channel's user must learn even if the stream has ended before.
  void on_connection_closed();

 private:
  enum class Phase : std::uint8_t { handshake, open, broken };

  // As a channel.
  void send_head(const Head& response) override;
  void send_data(std::string_view bytes) override { stream_.send_data(bytes); }
  void send_end(const Fields& trailers) override { stream_.send_end(trailers); }
  void pause() override {}
  void resume() override {}
  net::StreamPtr take_stream() override;
  void release() override;

  // As a stream.
  void write(std::string_view bytes) override;
  void shutdown() override { stream_.send_end(no_trailers); }
  void abort() override { stream_.reset(NGHTTP2_CANCEL); }
  std::size_t backlog() const override { return stream_.backlog(); }
  std::uint64_t sent_total() const override { return written_ - backlog(); }
  void work() override;
  void close() override;

  // As either.
  bool established() const override { return true; }
  bool congested() const override { return phase_ == Phase::broken || stream_.congested(); }
  net::Time last_sent() const override { return stream_.last_sent(); }

  void on_data(std::string_view bytes) override;
  void on_end(const Fields& /*trailers*/) override { deliver_end(); }
  void on_writable() override;
  void on_failure(const Failure& failure) override;

  void drop_user();

  Http2Stream& stream_;
  ChannelPtr hold_;
  std::uint64_t written_ = 0;
  Phase phase_ = Phase::handshake;
  int users_ = 1;
};

}  // namespace ringway::http
