#include "http/client.hpp"

#include "http/h2/connection.hpp"

namespace ringway::http {
namespace {

constexpr std::uint32_t most_streams = 128;

class Http2Client final : public net::Link<>, private Http2Connection, private net::Retirable {
 public:
  /// `known_limit` carries the server's stream limit to connections that have not heard it yet.
  Http2Client(net::StreamPtr stream, bool secure, std::uint32_t& known_limit)
      : Http2Connection(std::move(stream), Role::client, secure ? "https" : "http",
                        {{NGHTTP2_SETTINGS_ENABLE_PUSH, 0}}),
        known_limit_(known_limit) {}

  bool can_open(const ClientOptions& options) {
    if (proven_)
      known_limit_ =
          std::clamp(nghttp2_session_get_remote_settings(session_, NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS),
                     1U, most_streams);
    const bool unresponsive = probed_at_ > last_heard_ && net::now() > probed_at_ + options.connect_timeout;
    return stream_ && !send_failed_ && !(options.fresh && proven_) && !unresponsive &&
           open_streams_ < known_limit_ && nghttp2_session_check_request_allowed(session_) != 0;
  }

  ChannelPtr open(Channel::Listener& listener, const ClientOptions& options) {
    idle_timer_.cancel();
    idle_timeout_ = options.idle_timeout;
    auto* stream = new Http2Stream(*this, 0);
    stream->set_listener(listener);
    stream->head_limit = options.head_limit;
    stream->on_kept_connection = proven_;
    return stream->hold();
  }

  void close() {
    net::Link<>::unlink();
    if (stream_ && proven_) {
      // GOAWAY with no error and no stream, as nghttp2 may be in the middle of a callback.
      stream_->write({"\0\0\x08\x07\0\0\0\0\0\0\0\0\0\0\0\0\0", 17});
    }
    drop({Fault::closed});
  }

 private:
  void on_head(Http2Stream&) override { proven_ = true; }

  void on_released(bool unanswered) override {
    // A connection whose peer has vanished would otherwise take requests for as long as they keep coming.
    if (unanswered && probed_at_ <= last_heard_) {
      probed_at_ = net::now();
      nghttp2_submit_ping(session_, 0, nullptr);
    }
    if (held_streams_ == 0) idle_timer_.expire_in(idle_timeout_);
  }

  // A stream may still be sending the end of an upload that was accepted early.
  void on_idle_timeout() {
    if (open_streams_ == 0 || !idle_timer_.extend_to(last_data_sent_ + finishing_patience)) close();
  }

  // What the server sent before it closed is still to be read.
  void on_send_failed(std::error_code) override { send_failed_ = true; }
  void on_finished() override { drop({Fault::closed}); }

  void on_dropped() override {
    net::Link<>::unlink();
    idle_timer_.cancel();
    retire();
  }

  bool proven_ = false;  // it has carried a response
  bool send_failed_ = false;
  std::uint32_t& known_limit_;
  Duration idle_timeout_{};
  net::Time probed_at_;
  net::Timer idle_timer_{[this] { on_idle_timeout(); }};
};

class Http2Pool final : public ClientPool {
 public:
  Http2Pool(Dial dial, bool secure) : dial_(std::move(dial)), secure_(secure) {}

  ~Http2Pool() override {
    while (!connections_.empty()) connections_.front().close();
  }

  ChannelPtr open(Channel::Listener& listener, const ClientOptions& options) override {
    for (Http2Client& connection : connections_) {
      if (connection.can_open(options)) return connection.open(listener, options);
    }
    connections_.push_back(*new Http2Client(dial_(options.connect_timeout), secure_, known_limit_));
    return connections_.back().open(listener, options);
  }

 private:
  Dial dial_;
  bool secure_;
  std::uint32_t known_limit_ = 100;  // the least that RFC 9113 recommends
  net::List<Http2Client> connections_;
};

}  // namespace

std::unique_ptr<ClientPool> make_http2_pool(Dial dial, bool secure) {
  return std::make_unique<Http2Pool>(std::move(dial), secure);
}

}  // namespace ringway::http
