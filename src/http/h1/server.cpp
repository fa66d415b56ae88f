#include "http/server.hpp"

#include "http/h1/channel.hpp"
#include "http/request_rules.hpp"

namespace ringway::http {
namespace {

using Event = Http1Parser::Event;

constexpr Problem late_head = bad_request("the request head did not arrive in time", 408);

// A close comes behind all that was sent before it. This much of that is read, and held, to see one.
constexpr std::size_t most_read_ahead = std::size_t{256} * 1024;

Problem problem_of(Http1Parser::Error error) {
  switch (error) {
    case Http1Parser::Error::too_large:
      return bad_request("the request head is over the header_size limit", 431);
    case Http1Parser::Error::unknown_encoding:
      return bad_request("only the chunked transfer coding is supported", 501);
    case Http1Parser::Error::unknown_version:
      return bad_request("only HTTP/1.0, 1.1 and 2 are supported", 505);
    default:
      return bad_request("the request is malformed");
  }
}

class Http1Server final : public ServerConnection, private Http1Channel {
 public:
  Http1Server(net::StreamPtr stream, Service& service) : Http1Channel(std::move(stream)), service_(service) {
    timer_.expire_in(service_.options().header_timeout);
  }

  void drain() override {
    draining_ = true;
    if (phase_ == Phase::waiting) timer_.expire_in(drain_quiet);
  }

  void close() override {
    if (std::exchange(phase_, Phase::closed) == Phase::closed) return;
    timer_.cancel();
    // A body that ends at the close would look whole without the reset.
    if (stream_ && framing_ == Framing::until_close && (!output_done_ || stream_->backlog() > 0))
      stream_->abort();
    stream_.reset();
    fail({Fault::closed});
    service_.on_closed();
  }

 private:
  enum class Phase : std::uint8_t {
    waiting,
    head,
    serving,
    skipping,   // the rest of a body that has been answered already
    flushing,   // the last answer, to a client that will send no more
    lingering,  // the last answer, to a client that may
    closed,
  };

  std::size_t on_data(std::string_view bytes) override {
    if (phase_ == Phase::flushing) linger();
    if (phase_ == Phase::lingering) {
      if (stream_->backlog() == 0) timer_.expire_at(std::min(net::now() + linger_quiet, give_up_at_));
      return bytes.size();
    }
    // A pipelined request waits for the answer before it, and for the client to read that answer.
    if (phase_ == Phase::waiting ? stream_->congested() : input_done_ || paused_) {
      holding_ = phase_ == Phase::serving && cancel_on_close_ && bytes.size() < most_read_ahead;
      if (!holding_) stream_->pause();
      return 0;
    }
    if (phase_ == Phase::waiting) {
      // An empty line after a body starts no request, and so must not earn a 408 (RFC 9112, section 2.2).
      if (bytes.front() == '\r' && (bytes.size() == 1 || bytes[1] == '\n')) return bytes.size() == 1 ? 0 : 2;
      start_request();
    }
    std::string_view rest = bytes;
    while (is_reading() && handle(parser_->next(rest))) continue;
    return bytes.size() - rest.size();
  }

  bool is_reading() const { return phase_ >= Phase::head && phase_ <= Phase::skipping && !input_done_; }

  void start_request() {
    phase_ = Phase::head;
    parser_ = Parsers::take();
    const ServerOptions& options = service_.options();
    parser_->expect_request(options.header_size);
    cancel_on_close_ = options.cancel_on_close;
    input_done_ = output_done_ = to_head_request_ = continued_ = false;
    framing_ = Framing::none;
    give_up_at_ = net::now() + options.header_timeout;
  }

  bool handle(Event event) {
    switch (event) {
      case Event::need_more:
        if (phase_ == Phase::head) timer_.expire_at(give_up_at_);
        return false;
      case Event::head:
        begin_serving(parser_->head());
        return true;
      case Event::data:
        if (listener_ != nullptr) listener_->on_data(parser_->data());
        return true;
      case Event::end:
        input_done_ = true;
        if (phase_ == Phase::skipping) {
          conclude();
        } else if (listener_ != nullptr) {
          listener_->on_end(parser_->trailers());
        }
        return false;
      default:
        on_malformed();
        return false;
    }
  }

  void begin_serving(Head& request) {
    client_version_ = request.version;
    to_head_request_ = request.method == "HEAD";
    keep_alive_ = parser_->keep_alive();
    if (const auto problem = admit_request(request)) return refuse(*problem, &request);
    phase_ = Phase::serving;
    timer_.cancel();
    service_.serve(ChannelPtr(this), request);
  }

  void on_malformed() {
    if (phase_ == Phase::head) return refuse(problem_of(parser_->error()), nullptr);
    keep_alive_ = false;
    if (phase_ == Phase::skipping) return conclude();
    stream_->pause();
    fail({Fault::malformed});
  }

  void refuse(const Problem& problem, const Head* request) {
    keep_alive_ = false;
    Answer answer = answer_to(problem, nullptr);
    service_.on_refused(problem, request, answer);
    send_answer(*this, answer.head, answer.body);
    conclude();
  }

  void send_head(const Head& response) override {
    if (!stream_) return;
    Framing framing = Framing::none;
    if (response.is_interim()) {
      if (client_version_ == Version::http10) return;
      continued_ = continued_ || response.status == 100;
    } else {
      framing = response_framing(response, client_version_, to_head_request_);
      start_body(framing, response);
      keep_alive_ =
          keep_alive_ && !draining_ && framing != Framing::until_close && can_finish_reading(response.status);
    }
    std::string& bytes = scratch();
    append_response(bytes, response, framing, client_version_, keep_alive_);
    stream_->write(bytes);
  }

  // After an early refusal, only a short body is worth reading to keep the connection.
  bool can_finish_reading(int status) const {
    constexpr std::uint64_t short_body = std::uint64_t{64} * 1024;
    const Head& request = parser_->head();
    if (input_done_ || !request.has_body) return true;
    if (request.fields.has(Name::expect) && !continued_) return false;
    return accepts_upload(status) || request.length.value_or(UINT64_MAX) <= short_body;
  }

  void pause() override {
    paused_ = true;
    if (!cancel_on_close_) Http1Channel::pause();
  }

  void resume() override {
    if (stream_ && !input_done_) read_on();
  }

  void read_on() {
    paused_ = false;
    // Only a stream that has been paused offers again what it holds.
    if (std::exchange(holding_, false)) stream_->pause();
    stream_->resume();
  }

  void set_cancel_on_close(bool on) override {
    if (!stream_ || phase_ != Phase::serving) return;
    cancel_on_close_ = on || service_.options().cancel_on_close;
    if (cancel_on_close_) {
      stream_->set_handler(*this);  // reads on, and repeats an end that has already come
    } else if (std::exchange(holding_, false)) {
      stream_->pause();
    }
  }

  void release() override {
    listener_ = nullptr;
    if (phase_ == Phase::closed) return;
    if (!stream_ || !output_done_) return close();
    if (input_done_ || !keep_alive_) return conclude();
    phase_ = Phase::skipping;
    timer_.expire_in(std::min(linger_total, service_.options().idle_timeout));
    read_on();
  }

  void conclude() {
    const bool client_is_done = peer_ended_ || (input_done_ && !parser_->keep_alive());
    parser_.reset();
    read_on();
    if (keep_alive_) {
      phase_ = Phase::waiting;
      timer_.expire_in(draining_ ? drain_quiet : service_.options().idle_timeout);
    } else if (client_is_done) {
      flush_and_close();
    } else {
      linger();
    }
  }

  void flush_and_close() {
    if (stream_->backlog() == 0) return close();
    phase_ = Phase::flushing;
    stream_->shutdown();  // which saves a packet
    timer_.expire_in(service_.options().idle_timeout);
  }

  void linger() {
    phase_ = Phase::lingering;
    give_up_at_ = net::now() + linger_total;
    timer_.expire_in(service_.options().idle_timeout);
    stream_->shutdown();
  }

  void on_end() override {
    peer_ended_ = true;
    keep_alive_ = false;
    if (phase_ != Phase::serving) return flush_and_close();
    // A client may half-close once its request is whole, and still wait for the answer.
    if (!input_done_ || cancel_on_close_) close();
  }

  void on_error(std::error_code) override { close(); }

  void on_writable() override {
    if (phase_ == Phase::flushing) return close();
    if (phase_ == Phase::lingering) timer_.expire_in(linger_quiet);
    if (phase_ == Phase::waiting) stream_->resume();
    if (listener_ != nullptr) listener_->on_writable();
  }

  void on_timeout() {
    if (phase_ == Phase::head) return refuse(late_head, nullptr);
    const Duration patience = service_.options().idle_timeout;
    if (stream_->backlog() == 0 || !timer_.extend_to(stream_->last_sent() + patience)) close();
  }

  Phase phase_ = Phase::waiting;
  Version client_version_ = Version::http11;
  bool to_head_request_ = false;
  bool continued_ = false;
  bool peer_ended_ = false;
  bool draining_ = false;
  bool cancel_on_close_ = false;
  bool paused_ = false;   // by the listener
  bool holding_ = false;  // the stream keeps input for later, and still reads
  Service& service_;
  net::Time give_up_at_;
  net::Timer timer_{[this] { on_timeout(); }};
};

}  // namespace

std::string late_head_response() {
  const Answer answer = answer_to(late_head, nullptr);
  std::string bytes;
  append_response(bytes, answer.head, Framing::length, Version::http11, false);
  return bytes + answer.body;
}

std::unique_ptr<ServerConnection> serve_http1(net::StreamPtr stream, Service& service) {
  return std::make_unique<Http1Server>(std::move(stream), service);
}

}  // namespace ringway::http
