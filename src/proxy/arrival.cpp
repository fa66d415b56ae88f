// A new connection, until it is known who the client is and what it speaks: the PROXY header, the TLS
// handshake or a look at its hello, and the first bytes of HTTP. One deadline covers them all.
#include "http/server.hpp"
#include "net/socket_address.hpp"
#include "net/stream/socket.hpp"
#include "net/tls/client_hello.hpp"
#include "net/tls/stream.hpp"
#include "proxy/session.hpp"
#include "telemetry/log.hpp"

namespace ringway::proxy {
namespace {

class Arrival final : public Session, private net::Stream::Handler {
 public:
  Arrival(Sessions& sessions, Client client, net::StreamPtr stream)
      : Session(sessions),
        frontend_(client.port->frontend),
        client_(std::move(client)),
        stream_(std::move(stream)) {}

  void start() {
    stream_->set_handler(*this);
    timer_.expire_in(frontend_->settings().timeouts.header);
    if (!frontend_->settings().proxy_protocol) return after_proxy_header();
    const bool trusted =
        !client_.endpoints.known() || frontend_->plan->routes.trusts(client_.endpoints.client.ip);
    if (!trusted) refuse(ListenerError::untrusted_peer, "it is not among the trusted_proxies");
  }

  void drain() override {
    draining_ = true;
    // A browser may have connected ahead of a request that never comes.
    if (stage_ == Stage::first_bytes)
      timer_.expire_in(std::min<Duration>(1s, frontend_->settings().timeouts.header));
  }

  void close() override {
    timer_.cancel();
    stream_.reset();
    finish();
  }

  const Port* port() const override { return client_.port.get(); }

 private:
  enum class Stage : std::uint8_t { proxy_header, over_limit, handshake, hello, first_bytes };

  std::size_t on_data(std::string_view bytes) override {
    heard_ = true;
    if (stage_ == Stage::over_limit) return 0;
    if (stage_ == Stage::proxy_header) return read_proxy_header(bytes);
    if (stage_ == Stage::hello) {
      if (auto name = net::find_server_name(bytes)) {
        client_.sni = std::make_unique<std::string>(std::move(*name));
        hand_over(false);
      }
    } else if (tls_ != nullptr && tls_->chosen_protocol() == "h2") {
      hand_over(true);
    } else if (const auto http2 = http::opens_http2(bytes)) {
      hand_over(*http2);
    }
    return 0;
  }

  std::size_t read_proxy_header(std::string_view bytes) {
    const net::ProxyHeader header = net::parse_proxy_header(bytes);
    if (header.status == net::ProxyHeader::Status::malformed)
      refuse(ListenerError::proxy_protocol, "its PROXY header is malformed");
    if (header.status != net::ProxyHeader::Status::complete) return 0;
    if (header.endpoints) client_.endpoints = *header.endpoints;
    named_by_header_ = header.endpoints.has_value();
    heard_ = false;
    after_proxy_header();
    return header.size;
  }

  // A trusted proxy's connections carry many clients' requests.
  bool is_within_client_limit() {
    const auto limit = frontend_->settings().limits.connections_per_client;
    const Ip& address = client_.endpoints.client.ip;
    if (!limit || !client_.endpoints.known() ||
        (!named_by_header_ && frontend_->plan->routes.trusts(address)))
      return true;
    client_.permit = client_.admission.stats().clients.admit(address, *limit);
    return client_.permit != nullptr;
  }

  // The client may just have closed a connection, and its worker not have heard yet.
  void on_client_limit() {
    if (std::exchange(stage_, Stage::over_limit) == Stage::over_limit)
      return refuse(ListenerError::client_limit, "that client is at its limit of connections_per_client");
    stream_->pause();
    timer_.expire_in(100ms);
  }

  void after_proxy_header() {
    if (!is_within_client_limit()) return on_client_limit();
    if (frontend_->plan->tls) {
      stage_ = Stage::handshake;
      tls_ = new net::TlsStream(std::move(stream_), frontend_->plan->tls);
      stream_.reset(tls_);
      stream_->set_handler(*this);
    } else if (is_http()) {
      stage_ = Stage::first_bytes;
    } else if (frontend_->plan->routes.reads_server_name()) {
      stage_ = Stage::hello;
    } else {
      hand_over(false);
    }
  }

  void on_writable() override {
    if (stage_ != Stage::handshake) return;
    stage_ = Stage::first_bytes;
    client_.secure = true;
    client_.sni = std::make_unique<std::string>(net::normal_server_name(tls_->server_name()));
    client_.certificate = tls_->peer_certificate();
    if (!is_http()) hand_over(false);
  }

  void on_end() override {
    // What a client sent before it half-closed is still the backend's to read.
    if (stage_ == Stage::hello && heard_) return hand_over(false);
    if (stage_ == Stage::proxy_header && heard_)
      return refuse(ListenerError::proxy_protocol, "its PROXY header is cut short");
    close();
  }

  void on_error(std::error_code error) override {
    const bool is_tls =
        error.category() == net::tls_category() || error.category() == net::certificate_category();
    if (stage_ == Stage::handshake && is_tls) return refuse(ListenerError::tls_handshake, error.message());
    close();
  }

  void on_timeout() {
    if (stage_ == Stage::over_limit) {
      timer_.expire_in(frontend_->settings().timeouts.header);
      stream_->resume();
      return after_proxy_header();
    }
    if (!draining_) frontend_->counters.count(ListenerError::timeout);
    if (stage_ == Stage::first_bytes && heard_) stream_->write(http::late_head_response());
    close();
  }

  void refuse(ListenerError error, std::string_view why) {
    frontend_->counters.count(error);
    static log::Throttle complain;
    const std::string& name = frontend_->settings().name;
    complain.write(log::Level::info, name + std::string(why),
                   fmt::format("listener {}: closed the connection from {}: {}", name,
                               client_.endpoints.client.text(), why));
    close();
  }

  void hand_over(bool http2) {
    const auto start = is_store(frontend_->settings().protocol) ? start_store_session : start_tcp_session;
    Session& next = is_http() ? start_http_session(sessions(), std::move(client_), std::move(stream_), http2)
                              : start(sessions(), std::move(client_), std::move(stream_));
    if (draining_ && next.is_linked()) next.drain();
    close();
  }

  bool is_http() const { return frontend_->settings().protocol == config::Protocol::http; }

  std::shared_ptr<const Frontend> frontend_;
  Client client_;
  net::StreamPtr stream_;
  net::TlsStream* tls_ = nullptr;
  Stage stage_ = Stage::proxy_header;
  bool heard_ = false;
  bool named_by_header_ = false;
  bool draining_ = false;
  net::Timer timer_{[this] { on_timeout(); }};
};

}  // namespace

void welcome(Sessions& sessions, Client client, net::Fd connection, std::size_t worker) {
  const config::Listener& settings = client.port->frontend->settings();
  const Address& listen = settings.listen;
  if (listen.kind != Address::Kind::path) {
    const bool exact = !listen.ip.is_unspecified();
    client.endpoints.local =
        exact ? IpPort{listen.ip, listen.port} : net::SocketAddress::local_of(connection.get()).ip_port();
  }
  ListenerCounters& counters = client.admission.stats().per_worker[worker];
  counters.connections.add();
  auto socket = net::make_socket();
  socket->adopt(std::move(connection), &counters.traffic, listen.kind != Address::Kind::path);
  (new Arrival(sessions, std::move(client), std::move(socket)))->start();
}

}  // namespace ringway::proxy
