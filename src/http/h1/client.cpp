#include "http/client.hpp"

#include "base/text.hpp"
#include "http/h1/channel.hpp"
#include "http/h1/upgrade.hpp"
#include "net/stream/pipe.hpp"

namespace ringway::http {
namespace {

using Event = Http1Parser::Event;

// Many servers refuse a GET with chunks, so its head waits this long to learn whether there is a body.
constexpr Duration body_patience = 1s;

bool is_body_unlikely(const Head& request) {
  return is_idempotent(request.method) && request.method != "PUT" && !request.fields.has(Name::expect);
}

// llama.cpp's server closes after such a stream without saying so, which would lose the POST that follows it.
bool is_event_stream(const Head& response) {
  return !response.length &&
         text::istarts_with(response.fields.find("Content-Type").value_or(""), "text/event-stream");
}

// Owned by its channel while it serves, and by its pool in between.
class Http1Client final : public Http1Channel, public net::Link<>, private net::Retirable {
 public:
  struct Homes {
    net::List<Http1Client> idle;
    net::List<Http1Client> finishing;  // the end of an upload that was accepted early
  };

  Http1Client(net::StreamPtr stream, Homes& homes) : Http1Channel(std::move(stream)), homes_(homes) {}

  ChannelPtr begin(Listener& listener, const ClientOptions& options) {
    unlink();
    timer_.cancel();
    listener_ = &listener;
    options_ = options;
    sent_before_ = stream_->sent_total();
    input_done_ = output_done_ = answered_ = heard_ = false;
    return ChannelPtr(this);
  }

  void close() {
    unlink();
    timer_.cancel();
    stream_.reset();
    retire();
  }

 private:
  void send_head(const Head& request) override {
    to_head_request_ = request.method == "HEAD";
    if (!request.upgrade.empty()) offered_upgrade_ = std::make_unique<std::string>(request.upgrade);
    const Framing framing = request_framing(request);
    if (framing != Framing::chunked || !is_body_unlikely(request)) return write_head(request, framing);
    withheld_ = std::make_unique<Head>(request);
    timer_.expire_in(body_patience);
  }

  void write_head(const Head& request, Framing framing) {
    start_body(framing, request);
    std::string& bytes = scratch();
    append_request(bytes, request);
    stream_->write(bytes);
  }

  void write_withheld_head(bool has_body) {
    timer_.cancel();
    const auto request = std::move(withheld_);
    request->has_body = has_body;
    if (stream_) write_head(*request, request_framing(*request));
  }

  void send_data(std::string_view bytes) override {
    if (withheld_ && !bytes.empty()) write_withheld_head(true);
    Http1Channel::send_data(bytes);
  }

  void send_end(const Fields& trailers) override {
    if (withheld_) write_withheld_head(!trailers.empty());
    Http1Channel::send_end(trailers);
  }

  void splice_body_to(Channel& sink) override {
    sink_ = dynamic_cast<Http1Channel*>(&sink);
    if (sink_ != nullptr) stream_->splice_to(sink_->body_stream());
  }

  std::size_t splice_allowance() const override { return sink_->length_left(); }

  // The parser only counts a body with a length, so any bytes can stand in for those that it did not see.
  void on_spliced(std::size_t count) override {
    static std::array<char, net::Pipe::capacity> filler;
    std::string_view unseen(filler.data(), count);
    parser_->next(unseen);
    sink_->count_spliced(count);
    listener_->on_spliced(count);
    if (listener_ != nullptr) handle(parser_->next(unseen), unseen);
  }

  void release() override {
    listener_ = nullptr;
    if (std::exchange(sink_, nullptr) != nullptr && stream_) stream_->splice_to(nullptr);
    parser_.reset();
    offered_upgrade_.reset();
    if (!stream_ || !input_done_ || !output_done_) return close();
    if (stream_->backlog() > 0 && accepted_) {
      finishing_ = true;
      timer_.expire_in(finishing_patience);
      return homes_.finishing.push_front(*this);
    }
    // With output still waiting, the server answered a request that it had not read.
    if (!keep_alive_ || stream_->congested() || stream_->backlog() > 0 || options_.idle_timeout == 0s)
      return close();
    reused_ = true;
    stream_->resume();
    timer_.expire_in(options_.idle_timeout);
    homes_.idle.push_front(*this);
  }

  void on_timeout() {
    if (withheld_) return write_withheld_head(true);
    if (!finishing_ || !timer_.extend_to(stream_->last_sent() + finishing_patience)) close();
  }

  std::size_t on_data(std::string_view bytes) override {
    if (listener_ == nullptr || input_done_) {
      give_up(Fault::malformed);
      return bytes.size();
    }
    // Nothing has been asked yet, so this is the server's farewell to an idle connection, such as a 408.
    if (withheld_ && reused_) {
      on_error({});
      return bytes.size();
    }
    if (!std::exchange(heard_, true)) {
      parser_ = Parsers::take();
      parser_->expect_response(options_.head_limit, to_head_request_);
    }
    std::string_view rest = bytes;
    while (listener_ != nullptr && stream_ && handle(parser_->next(rest), rest)) continue;
    return bytes.size() - rest.size();
  }

  bool handle(Event event, const std::string_view& rest) {
    switch (event) {
      case Event::need_more:
        return false;
      case Event::head:
        on_head(parser_->head());
        return true;
      case Event::data:
        listener_->on_data(parser_->data());
        return true;
      case Event::end:
        if (!answered_) {
          parser_->expect_response(options_.head_limit, to_head_request_);
          return true;
        }
        input_done_ = true;
        keep_alive_ = keep_alive_ && rest.empty();
        listener_->on_end(parser_->trailers());
        return false;
      default:
        give_up(parser_->error() == Http1Parser::Error::too_large ? Fault::head_too_large : Fault::malformed);
        return false;
    }
  }

  void on_head(Head& response) {
    if (response.status == 101 && !(offered_upgrade_ && offers(*offered_upgrade_, response.upgrade)))
      return give_up(Fault::malformed);
    answered_ = !response.is_interim();
    accepted_ = accepts_upload(response.status);
    if (answered_)
      keep_alive_ =
          keep_alive_ && parser_->keep_alive() && response.status != 101 && !is_event_stream(response);
    listener_->on_head(response);
  }

  void on_end() override {
    if (listener_ == nullptr || !answered_ || input_done_ || !parser_->ends_at_close()) return on_error({});
    input_done_ = true;
    listener_->on_end(no_trailers);
    // If the request is still going out, its sender learns that nobody is reading.
    fail({Fault::closed});
  }

  void on_error(std::error_code error) override {
    Failure failure = Failure::of(*stream_, error);
    failure.sent = failure.sent && stream_->sent_total() > sent_before_;
    failure.stale = reused_ && !heard_;
    give_up(failure);
  }

  // A server may refuse an upload and close. Its answer is still there to be read.
  void on_send_failed(std::error_code) override {
    keep_alive_ = false;
    if (finishing_) close();
  }

  void on_writable() override {
    if (finishing_) return close();
    if (listener_ != nullptr) listener_->on_writable();
  }

  void give_up(Fault fault) { give_up(Failure{fault}); }

  void give_up(const Failure& failure) {
    if (is_linked()) return close();
    // What is reported as not sent must not slip out as the stream closes.
    if (!failure.sent) stream_->abort();
    stream_.reset();
    fail(failure);
  }

  bool to_head_request_ = false;
  bool reused_ = false;
  bool heard_ = false;     // any byte of a response
  bool answered_ = false;  // a head that is not interim
  bool accepted_ = false;
  bool finishing_ = false;
  Homes& homes_;
  Http1Channel* sink_ = nullptr;
  std::unique_ptr<Head> withheld_;
  std::unique_ptr<std::string> offered_upgrade_;
  ClientOptions options_{};
  std::uint64_t sent_before_ = 0;
  net::Timer timer_{[this] { on_timeout(); }};
};

class Http1Pool final : public ClientPool {
 public:
  explicit Http1Pool(Dial dial) : dial_(std::move(dial)) {}

  ~Http1Pool() override {
    for (auto* home : {&homes_.idle, &homes_.finishing}) {
      while (!home->empty()) home->front().close();
    }
  }

  ChannelPtr open(Channel::Listener& listener, const ClientOptions& options) override {
    // The most recently used, which lets the others expire after a peak.
    if (!options.fresh && !homes_.idle.empty()) return homes_.idle.front().begin(listener, options);
    return (new Http1Client(dial_(options.connect_timeout), homes_))->begin(listener, options);
  }

 private:
  Dial dial_;
  Http1Client::Homes homes_;
};

}  // namespace

std::unique_ptr<ClientPool> make_http1_pool(Dial dial) {
  return std::make_unique<Http1Pool>(std::move(dial));
}

}  // namespace ringway::http
