#include "http/server.hpp"

#include "base/text.hpp"
#include "http/h2/allowance.hpp"
#include "http/h2/connection.hpp"
#include "http/h2/frame_watch.hpp"
#include "http/h2/websocket.hpp"
#include "http/request_rules.hpp"

namespace ringway::http {
namespace {

class Http2Server final : public ServerConnection, private Http2Connection {
 public:
  Http2Server(net::StreamPtr stream, Service& service)
      : Http2Connection(std::move(stream), Role::server,
                        {{NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, service.options().streams},
                         {NGHTTP2_SETTINGS_ENABLE_CONNECT_PROTOCOL, 1},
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
  std::size_t on_data(std::string_view bytes) override {
    if (last_words_) return bytes.size();
    const FrameWatch::Step step = watch_.next(session_, bytes);
    if (step.error) dismiss(*step.error);
    return step.error || step.size == 0 ? step.size : Http2Connection::on_data(bytes.substr(0, step.size));
  }

  void on_reset(std::int32_t id) override { watch_.note_reset(id); }

  // A client may close the connection for a head past its limit.
  void send_head(Http2Stream& stream, const Head& response) override {
    if (const FieldList fields(response); client_takes(fields.weight()))
      return stream.submit_response(response, fields);
    if (response.is_interim()) return;
    stream.answer_instead({502, "http_response_header_section_size",
                           "the response head is larger than the client accepts",
                           GrpcStatus::resource_exhausted});
  }

  bool admit_trailers(std::size_t weight) override { return client_takes(weight); }
  bool client_takes(std::size_t weight) const {
    return weight <= peer_setting(NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE);
  }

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
      if (text::iequals(stream.head().upgrade, "websocket")) Http2WebSocket::translate(stream.head());
      return admit_request(stream.head());
    }();
    if (!problem) return serve(stream);
    Answer answer = answer_to(*problem, &stream.head());
    service_.on_refused(*problem, &stream.head(), answer);
    send_answer(*stream.hold(), answer.head, answer.body);
  }

  void serve(Http2Stream& stream) {
    if (!stream.head().websocket) return service_.serve(stream.hold(), stream.head());
    websockets_.push_back(*new Http2WebSocket(stream));
    websockets_.back().present_to(service_);
  }

  void on_released(bool) override {
    if (held_streams_ == 0) quiet_timer_.expire_in(service_.options().idle_timeout);
  }

  // nghttp2 limits the resets that a client sends, but not those that it provokes.
  void on_abandoned() override {
    if (!abandonments_.spend() && stream_) dismiss(NGHTTP2_ENHANCE_YOUR_CALM);
  }

  void on_quiet() {
    const Duration patience = service_.options().idle_timeout;
    if (open_streams_ == 0 || !quiet_timer_.extend_to(last_progress() + patience)) dismiss(NGHTTP2_NO_ERROR);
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
    while (!websockets_.empty()) websockets_.front().on_connection_closed();
    quiet_timer_.cancel();
    step_timer_.cancel();
    service_.on_closed();
  }

  bool leaving_ = false;
  bool last_words_ = false;
  Service& service_;
  FrameWatch watch_;
  Allowance<1000, 30> abandonments_;  // streams that end before their answer
  net::List<Http2WebSocket> websockets_;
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
