#include "upstream/health/probe.hpp"

#include <fmt/core.h>

#include "net/tls/stream.hpp"
#include "net/wire.hpp"
#include "upstream/health/step_probe.hpp"
#include "upstream/health/store_probe.hpp"
#include "upstream/health/timed_probe.hpp"

namespace ringway::upstream {
namespace {

using Type = config::HealthCheck::Type;

constexpr std::size_t most_body = std::size_t{64} * 1024;

// A server that accepts a certificate need not say so. After this long, closing prompts it.
constexpr Duration wait_for_verdict = 100ms;

class ConnectProbe final : public TimedProbe, private net::Stream::Handler {
 public:
  ConnectProbe(net::StreamPtr stream, Duration timeout, Done done)
      : TimedProbe(timeout, std::move(done)), stream_(std::move(stream)) {
    stream_->set_handler(*this);
  }

 private:
  bool awaits_verdict() const {
    const auto* tls = dynamic_cast<const net::TlsStream*>(stream_.get());
    return tls != nullptr && tls->awaits_verdict();
  }

  void on_writable() override {
    if (!awaits_verdict()) return pass();
    if (!prompted_ && !prompt_timer_.armed()) prompt_timer_.expire_in(wait_for_verdict);
  }
  std::size_t on_data(std::string_view bytes) override {
    pass();
    return bytes.size();
  }
  void on_end() override { on_error({}); }
  // The reason may still be there to read.
  void on_send_failed(std::error_code error) override {
    if (!awaits_verdict()) on_error(error);
  }
  void on_error(std::error_code error) override {
    if (!stream_->established() || error.category() == net::tls_category())
      return fail(http::Failure::of(*stream_, error));
    if (awaits_verdict() && !prompted_) return fail("TLS: closed after asking for a client certificate");
    pass();
  }
  void on_silence(Duration timeout) override {
    if (stream_->established()) return pass();
    TimedProbe::on_silence(timeout);
  }

  void prompt() {
    prompted_ = true;
    stream_->shutdown();
  }

  void dispose() override {
    prompt_timer_.cancel();
    stream_.reset();
    TimedProbe::dispose();
  }

  net::StreamPtr stream_;
  bool prompted_ = false;
  net::Timer prompt_timer_{[this] { prompt(); }};
};

// grpc.health.v1.HealthCheckRequest, in a gRPC frame.
std::string grpc_request(const std::string& service) {
  std::string message;
  if (!service.empty()) {
    message += '\x0A';
    std::size_t length = service.size();
    for (; length >= 0x80; length >>= 7) message += static_cast<char>(length | 0x80);
    (message += static_cast<char>(length)) += service;
  }
  std::string frame;
  return net::append_number(frame, message.size(), 5) + message;
}

class RequestProbe final : public TimedProbe, private http::Channel::Listener {
 public:
  RequestProbe(const config::HealthCheck& check, const std::shared_ptr<const Endpoint>& endpoint, Done done)
      : TimedProbe(check.timeout, std::move(done)),
        check_(check),
        connections_(make_client_pool(endpoint, is_grpc() ? config::HttpVersion::http2 : endpoint->version)),
        channel_(connections_->open(*this, {check.timeout, 0s, most_body})) {
    http::Head request{.method = check.method, .target = check.path};
    request.fields.add("Host", check.host.value_or(endpoint->address.authority()));
    request.fields.add("User-Agent", "ringway-health-check");
    for (const auto& [name, value] : check.headers) request.fields.set(name, value);
    if (is_grpc()) {
      request.method = "POST";
      request.target = "/grpc.health.v1.Health/Check";
      request.has_body = request.accepts_trailers = true;
      request.fields.add("Content-Type", "application/grpc");
    }
    channel_->send_head(request);
    if (is_grpc()) channel_->send_data(grpc_request(check.service.value_or("")));
    channel_->send_end(http::no_trailers);
  }

 private:
  bool is_grpc() const { return check_.type == Type::grpc; }

  void on_head(http::Head& response) override {
    if (response.is_interim()) return;
    if (!check_.statuses.contains(response.status)) return fail(fmt::format("status {}", response.status));
    if (const auto status = response.fields.find("grpc-status"); is_grpc() && status)
      return fail(fmt::format("gRPC status {}", *status));
    // Reading a short body to its end spares the backend a reset.
    if (!is_grpc() && !check_.body_contains && response.length.value_or(UINT64_MAX) > most_body) pass();
  }

  void on_data(std::string_view bytes) override {
    body_ += bytes.substr(0, most_body - body_.size());
    if (check_.body_contains && body_.find(*check_.body_contains) != std::string::npos) return pass();
    if (body_.size() == most_body) on_end(http::no_trailers);
  }

  void on_end(const http::Fields& trailers) override {
    if (check_.body_contains) return fail(fmt::format("the body lacks \"{}\"", *check_.body_contains));
    if (!is_grpc()) return pass();
    const std::string_view status = trailers.find("grpc-status").value_or("missing");
    if (status != "0") return fail(fmt::format("gRPC status {}", status));
    constexpr std::string_view serving = "\x08\x01";
    if (body_.size() < 7 || body_.substr(5, 2) != serving) return fail("the service is not SERVING");
    pass();
  }

  void on_failure(const http::Failure& failure) override { fail(failure); }

  void dispose() override {
    channel_.reset();
    connections_.reset();
    TimedProbe::dispose();
  }

  config::HealthCheck check_;
  std::unique_ptr<http::ClientPool> connections_;
  http::ChannelPtr channel_;
  std::string body_;
};

}  // namespace

net::Owned<Probe> start_probe(const config::HealthCheck& check, const Endpoint& endpoint, Probe::Done done) {
  const auto checked = std::make_shared<Endpoint>(endpoint);
  if (check.port) {
    checked->address.port = *check.port;
    for (Address& address : checked->resolved) address.port = *check.port;
  }
  if (check.type == Type::redis || check.type == Type::memcached)
    return start_store_probe(check, Dialer(checked, "").dial(check.timeout, {}), std::move(done));
  if (check.type != Type::tcp) return net::Owned<Probe>(new RequestProbe(check, checked, std::move(done)));
  if (!check.steps.empty())
    return start_step_probe(check, Dialer(checked, "").dial(check.timeout, {}), std::move(done));
  const std::string_view alpn = endpoint.version == config::HttpVersion::http2 ? "h2" : "";
  return net::Owned<Probe>(
      new ConnectProbe(Dialer(checked, alpn).dial(check.timeout, {}), check.timeout, std::move(done)));
}

}  // namespace ringway::upstream
