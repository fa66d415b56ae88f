#include "http/server.hpp"

#include "http/h2/connection.hpp"
#include "http/request_rules.hpp"

namespace ringway::http {
namespace {

// Streams that end before their answer: this many in a burst, and then one for each such time.
constexpr int most_abandoned = 1000;
constexpr Duration abandonment_cost = 30ms;

class Http2Server final : public ServerConnection, private Http2Connection {
 public:
  Http2Server(net::StreamPtr stream, Service& service)
      : Http2Connection(std::move(stream), Role::server, {},
                        {{NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, service.options().streams},
                         {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE,
                          static_cast<std::uint32_t>(service.options().header_size)}}),
        service_(service) {
    quiet_timer_.expire_in(service_.options().idle_timeout);
  }

  // The first GOAWAY asks for no new streams. The second, once those under way have come, names the last.
  void drain() override {
    if (!stream_ || std::exchange(leaving_, true)) return;
    nghttp2_submit_shutdown_notice(session_);
    flush_later();
    step_timer_.expire_in(drain_quiet);
  }

  void close() override { drop({Fault::closed}); }

 private:
  void on_stream_opened(Http2Stream& stream) override {
    stream.head_limit = service_.options().header_size;
    // No other frame can come until a head is whole, so one that stalls has stalled the connection.
    if (held_streams_ == 0) quiet_timer_.expire_in(service_.options().header_timeout);
  }

  void on_head(Http2Stream& stream) override {
    quiet_timer_.cancel();
    const auto problem = [&]() -> std::optional<Problem> {
      if (stream.head_overflowed()) return bad_request("the request head is over the header_size limit", 431);
      if (stream.head_conflicts()) return bad_request("Host differs from :authority");
      return admit_request(stream.head());
    }();
    if (!problem) return service_.serve(stream.hold(), stream.head());
    const Answer answer = answer_to(*problem, &stream.head());
    service_.on_refused(*problem, &stream.head());
    send_answer(*stream.hold(), answer.head, answer.body);
  }

  void on_released(bool) override {
    if (held_streams_ == 0) quiet_timer_.expire_in(service_.options().idle_timeout);
  }

  // nghttp2 limits the resets that a client sends, but not those that it provokes.
  void on_abandoned() override {
    abandoned_until_ = std::max(abandoned_until_, net::now()) + abandonment_cost;
    if (stream_ && abandoned_until_ > net::now() + most_abandoned * abandonment_cost)
      dismiss(NGHTTP2_ENHANCE_YOUR_CALM);
  }

  void on_quiet() {
    const Duration patience = service_.options().idle_timeout;
    if (open_streams_ == 0 || !quiet_timer_.extend_to(last_data_sent_ + patience)) dismiss(NGHTTP2_NO_ERROR);
  }

  void dismiss(std::uint32_t code) {
    if (std::exchange(last_words_, true)) return;
    nghttp2_session_terminate_session(session_, code);
    flush_later();
    step_timer_.expire_in(linger_quiet);
  }

  void on_step() {
    if (!last_words_) {
      nghttp2_submit_goaway(session_, 0, nghttp2_session_get_last_proc_stream_id(session_), NGHTTP2_NO_ERROR,
                            nullptr, 0);
      return flush_later();
    }
    const Duration patience = service_.options().idle_timeout;
    if (stream_->backlog() == 0 || !step_timer_.extend_to(stream_->last_sent() + patience)) close();
  }

  void on_finished() override {
    leaving_ = last_words_ = true;
    quiet_timer_.cancel();
    step_timer_.expire_in(linger_quiet);
    stream_->shutdown();
  }

  void on_dropped() override {
    quiet_timer_.cancel();
    step_timer_.cancel();
    service_.on_closed();
  }

  bool leaving_ = false;
  bool last_words_ = false;
  Service& service_;
  net::Time abandoned_until_;  // when the streams abandoned so far will have been paid for
  net::Timer quiet_timer_{[this] { on_quiet(); }};
  net::Timer step_timer_{[this] { on_step(); }};
};

}  // namespace

std::unique_ptr<ServerConnection> serve_http2(net::StreamPtr stream, Service& service) {
  return std::make_unique<Http2Server>(std::move(stream), service);
}

std::optional<bool> opens_http2(std::string_view bytes) {
  constexpr std::string_view preface = "PRI * HTTP/2.0\r\n";
  if (bytes.size() < preface.size() && preface.starts_with(bytes)) return std::nullopt;
  return bytes.starts_with(preface);
}

}  // namespace ringway::http
