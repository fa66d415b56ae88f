// A client's HTTP connection: an exchange for each of its requests.
#include "http/server.hpp"
#include "proxy/http/exchange.hpp"
#include "route/keys.hpp"

namespace ringway::proxy {
namespace {

class HttpSession final : public Session, private http::Service {
 public:
  HttpSession(Sessions& sessions, Client client, net::StreamPtr stream, bool http2)
      : Session(sessions), client_{std::move(client), {}} {
    client_.address = route::client_text(client_.endpoints);
    connection_ = (http2 ? http::serve_http2 : http::serve_http1)(std::move(stream), *this);
  }

  void drain() override { connection_->drain(); }
  void close() override { connection_->close(); }
  const Port* port() const override { return client_.port.get(); }

 private:
  void serve(http::ChannelPtr channel, http::Head& request) override {
    (new Exchange(sessions(), client_, std::move(channel), request))->advance();
  }

  const http::ServerOptions& options() const override { return client_.port->frontend->plan->http_options; }

  void on_refused(const http::Problem& problem, const http::Head* request, http::Answer& answer) override {
    const Frontend& frontend = *client_.port->frontend;
    frontend.counters.responses.count(frontend.plan->stats->name, problem.status);
    if (!frontend.access_log.enabled()) return;
    const route::Request view = client_.view(client_.address, request);
    const auto sent_id = request != nullptr ? view.sent_id() : std::nullopt;
    auto record = Dispatch().record(frontend, client_.address,
                                    request != nullptr ? version_text(request->version) : "", {});
    record.request = request;
    if (request != nullptr) record.target = request->target;
    record.status = problem.status;
    record.error = problem.type;
    record.request_id = sent_id ? *sent_id : view.new_id.text();
    http::name_request(answer, record.request_id);
    frontend.access_log.write(record);
  }

  void on_closed() override { finish(); }

  HttpClient client_;
  std::unique_ptr<http::ServerConnection> connection_;
};

}  // namespace

void HttpClient::keep_connections_private(const http::Head& request, Dispatch& dispatch) {
  const bool logs_in = logs_connection_in(request);
  const bool sends_header = dispatch.pool->settings().send_proxy_protocol != net::ProxyProtocol::off;
  if ((logs_in || sends_header) && !private_connections)
    private_connections = std::make_shared<PrivateConnections>(endpoints);
  if (logs_in) private_connections->carry_login = true;
  // No other backend knows the login.
  if (private_connections && private_connections->carry_login && dispatch.key.pin == 0)
    dispatch.key.pin = upstream::pin_to_owner;
}

Session& start_http_session(Sessions& sessions, Client client, net::StreamPtr stream, bool http2) {
  return *new HttpSession(sessions, std::move(client), std::move(stream), http2);
}

}  // namespace ringway::proxy
