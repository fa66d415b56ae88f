// What both ends of an HTTP/2 connection share, on nghttp2: its streams, flow control and output.
#pragma once

#include <vector>

#include <nghttp2/nghttp2.h>

#include "http/h2/stream.hpp"

namespace ringway::http {

class Http2Connection : protected net::Stream::Handler, private net::Task {
 protected:
  enum class Role : std::uint8_t { server, client };

  Http2Connection(net::StreamPtr stream, Role role, std::vector<nghttp2_settings_entry> settings);
  ~Http2Connection();

  /// Fails every stream and drops the connection. Calls on_dropped() once.
  void drop(const Failure& failure);
  void flush_later() { run_this_turn(); }
  /// When data last went out or, behind a full socket, when the peer last took some.
  net::Time last_progress() const;
  std::uint32_t peer_setting(nghttp2_settings_id id) const {
    return nghttp2_session_get_remote_settings(session_, id);
  }

  std::size_t on_data(std::string_view bytes) override;
  void run() override;

  net::StreamPtr stream_;  // null once dropped
  nghttp2_session* session_ = nullptr;
  std::size_t open_streams_ = 0;
  std::size_t held_streams_ = 0;
  net::Time last_heard_ = net::now();
  net::Time last_data_sent_;

 private:
  friend Http2Stream;
  struct Callbacks;

  /// Submits it, now or later, unless the peer could not take it.
  virtual void send_head(Http2Stream& stream, const Head& head) = 0;
  virtual bool admit_trailers(std::size_t weight) = 0;

  virtual void on_settings() {}
  /// This end resets a stream, so the peer may have frames for it under way.
  virtual void on_reset(std::int32_t /*id*/) {}
  virtual void on_stream_opened(Http2Stream& /*stream*/) {}
  /// A stream closed while its user still held it.
  virtual void on_abandoned() {}
  virtual void on_head(Http2Stream& stream) = 0;
  /// A stream no longer has a user, or is no longer open.
  virtual void on_released(bool unanswered) = 0;
  /// Neither side has anything more to say.
  virtual void on_finished() = 0;
  virtual void on_dropped() = 0;

  void on_end() override { on_error({}); }
  void on_error(std::error_code error) override;
  void on_writable() override;
  bool grant_turn();

  Role role_;
  bool announced_ = false;
  bool finished_ = false;
  net::List<Http2Stream> streams_;
  net::List<Http2Stream, Channel> writable_;  // told once nghttp2 has returned
  net::List<Http2Stream, SendQueue> awaiting_turn_;
};

}  // namespace ringway::http
