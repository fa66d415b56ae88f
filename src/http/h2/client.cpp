// HTTP/2 towards a backend. Many clients share each connection, so none may be able to end or block it.
#include "http/client.hpp"

#include "http/h2/allowance.hpp"
#include "http/h2/connection.hpp"

namespace ringway::http {
namespace {

constexpr std::uint32_t most_streams = 128;

// Servers close the connection for a head that they find too large, and many name no limit. This weight
// is safe with those. With one that names a limit, nghttp2's own for a field may still be lower.
constexpr std::size_t modest_head = std::size_t{8} * 1024;
constexpr std::size_t largest_shared_head = std::size_t{64} * 1024;

// A server that grants nothing for this long has let unread uploads use up the connection's window.
constexpr Duration window_patience = 1s;

// What a server's SETTINGS allow.
struct Limits {
  static constexpr std::uint32_t unnamed = UINT32_MAX;

  std::uint32_t streams = 1;
  std::uint32_t head = unnamed;

  std::size_t shared_head() const {
    return head == unnamed ? modest_head : std::min<std::size_t>(head, largest_shared_head);
  }
};

class Http2Client;

class Http2Pool final : public ClientPool {
 public:
  Http2Pool(Dial dial, bool secure) : scheme(secure ? "https" : "http"), dial_(std::move(dial)) {}
  ~Http2Pool() override;

  ChannelPtr open(Channel::Listener& listener, const ClientOptions& options) override;
  /// With room for a stream, or with no stream at all.
  Http2Client& find(const ClientOptions& options, bool unused);

  const std::string_view scheme;
  std::optional<Limits> limits;  // the last heard, for connections that have not heard their own

 private:
  Dial dial_;
  net::List<Http2Client> connections_;
};

class Http2Client final : public net::Link<>, private Http2Connection, private net::Retirable {
 public:
  Http2Client(net::StreamPtr stream, Http2Pool& pool)
      : Http2Connection(std::move(stream), Role::client, {{NGHTTP2_SETTINGS_ENABLE_PUSH, 0}}), pool_(pool) {}

  bool can_open(const ClientOptions& options, bool unused) const {
    // Until the server has named its limit, streams gather here. Those past it move on then.
    const std::size_t room = unused ? 1 : pool_.limits ? limits().streams : most_streams;
    return stream_ && use_ == Use::shared && open_streams_ < room && !(options.fresh && proven_) &&
           !admits_no_more() && !seems_stuck(options) && nghttp2_session_check_request_allowed(session_) != 0;
  }

  ChannelPtr open(Channel::Listener& listener, const ClientOptions& options) {
    auto* stream = new Http2Stream(*this, 0);
    stream->set_listener(listener);
    stream->head_limit = options.head_limit;
    welcome(*stream, options);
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
  enum class Use : std::uint8_t {
    shared,
    on_trial,  // one large head has it to itself, until the server shows that it has survived
    retired,   // it takes no more streams
  };

  Limits limits() const { return limits_ ? *limits_ : pool_.limits.value_or(Limits()); }

  // A limit of zero on a new connection is waited out, since the next would most likely have it too.
  bool admits_no_more() const {
    return proven_ && peer_setting(NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS) == 0;
  }

  // A PING would tell a vanished server from a slow one, but gRPC servers hang up on those who ask often.
  // A needless new connection costs less.
  bool seems_stuck(const ClientOptions& options) const {
    if (unanswered_at_ > last_heard_ && net::now() > unanswered_at_ + options.connect_timeout) return true;
    return net::now() > last_data_sent_ + window_patience &&
           nghttp2_session_get_remote_window_size(session_) <= 0;
  }

  void welcome(Http2Stream& stream, const ClientOptions& options) {
    idle_timer_.cancel();
    options_ = options;
    options_.fresh = false;
    stream.on_kept_connection = proven_;
  }

  void send_head(Http2Stream& stream, const Head& request) override {
    const FieldList fields(request, pool_.scheme);
    if (can_share(fields.weight())) return stream.submit_request(fields);
    stream.withheld = std::make_unique<Head>(request);
    withheld_.push_back(stream);
  }

  // Beside the one that is being placed.
  std::size_t streams_under_way() const { return open_streams_ - withheld_.size() - 1; }

  bool can_share(std::size_t weight) const {
    return use_ != Use::on_trial && weight <= limits().shared_head() &&
           streams_under_way() < limits().streams;
  }

  void run() override {
    while (limits_ && !withheld_.empty()) {
      Http2Stream& stream = withheld_.front();
      withheld_.pop_front();
      place(stream);
    }
    Http2Connection::run();
  }

  void place(Http2Stream& stream) {
    const FieldList fields(*stream.withheld, pool_.scheme);
    if (fields.weight() > limits_->head)
      return stream.on_closed({.fault = Fault::head_too_large, .sent = false});
    const bool large = fields.weight() > limits_->shared_head();
    const bool stays = can_share(fields.weight()) || streams_under_way() == 0;
    Http2Client& home = stays ? *this : pool_.find(options_, large);
    if (large && home.use_ == Use::shared) home.use_ = Use::on_trial;
    if (stays) {
      stream.submit_request(fields);
      return stream.withheld.reset();
    }
    stream.move_to(home);
    home.welcome(stream, options_);
    home.withheld_.push_back(stream);
    home.flush_later();
  }

  bool admit_trailers(std::size_t weight) override {
    if (weight <= limits().shared_head()) return true;
    if (weight > limits().head || open_streams_ > 1) return false;
    use_ = Use::retired;
    return true;
  }

  void on_settings() override {
    pool_.limits = limits_ =
        Limits{std::clamp(peer_setting(NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS), 1U, most_streams),
               peer_setting(NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE)};
  }

  void on_head(Http2Stream&) override {
    proven_ = true;
    if (use_ == Use::on_trial) use_ = Use::shared;
  }

  // Servers take many resets on one connection for an attack.
  void on_reset(std::int32_t) override {
    if (resets_.spend()) return;
    use_ = Use::retired;
    on_released(false);
  }

  void on_released(bool unanswered) override {
    if (unanswered && unanswered_at_ <= last_heard_) unanswered_at_ = net::now();
    if (held_streams_ == 0) idle_timer_.expire_in(use_ == Use::shared ? options_.idle_timeout : Duration());
  }

  // A stream may still be sending the end of an upload that was accepted early.
  void on_idle_timeout() {
    if (open_streams_ == 0 || !idle_timer_.extend_to(last_progress() + finishing_patience)) close();
  }

  // What the server sent before it closed is still to be read.
  void on_send_failed(std::error_code) override { use_ = Use::retired; }
  void on_finished() override { drop({Fault::closed}); }

  void on_dropped() override {
    net::Link<>::unlink();
    idle_timer_.cancel();
    retire();
  }

  Http2Pool& pool_;
  Use use_ = Use::shared;
  bool proven_ = false;  // it has carried a response
  std::optional<Limits> limits_;
  ClientOptions options_{};  // of the latest request
  net::List<Http2Stream, SendQueue> withheld_;
  Allowance<150, 600> resets_;
  net::Time unanswered_at_;  // when a request was given up, of which the server had said nothing
  net::Timer idle_timer_{[this] { on_idle_timeout(); }};
};

Http2Pool::~Http2Pool() {
  while (!connections_.empty()) connections_.front().close();
}

ChannelPtr Http2Pool::open(Channel::Listener& listener, const ClientOptions& options) {
  return find(options, false).open(listener, options);
}

Http2Client& Http2Pool::find(const ClientOptions& options, bool unused) {
  for (Http2Client& connection : connections_) {
    if (connection.can_open(options, unused)) return connection;
  }
  connections_.push_back(*new Http2Client(dial_(options.connect_timeout), *this));
  return connections_.back();
}

}  // namespace

std::unique_ptr<ClientPool> make_http2_pool(Dial dial, bool secure) {
  return std::make_unique<Http2Pool>(std::move(dial), secure);
}

}  // namespace ringway::http
