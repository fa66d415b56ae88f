#include "http/simple_server.hpp"

#include "http/server.hpp"
#include "net/stream/socket.hpp"

namespace ringway::http {

class SimpleServer::Session final : public net::Link<>, private Service, private net::Retirable {
 public:
  Session(SimpleServer& server, net::StreamPtr stream)
      : server_(server), connection_(serve_http1(std::move(stream), *this)) {}

  ServerConnection& connection() { return *connection_; }

 private:
  void serve(ChannelPtr client, Head& request) override {
    client_ = std::make_shared<ChannelPtr>(std::move(client));
    server_.respond_(request, [waiting = std::weak_ptr(client_)](const Answer& answer) {
      const auto slot = waiting.lock();
      if (slot && *slot) send_answer(*std::exchange(*slot, nullptr), answer.head, answer.body);
    });
  }

  const ServerOptions& options() const override { return server_.options_; }

  void on_closed() override {
    client_.reset();
    unlink();
    retire();
  }

  SimpleServer& server_;
  std::unique_ptr<ServerConnection> connection_;
  std::shared_ptr<ChannelPtr> client_;
};

SimpleServer::SimpleServer(int listener, Respond respond) : respond_(std::move(respond)) {
  acceptor_.emplace(listener, static_cast<Handler&>(*this));
}

SimpleServer::~SimpleServer() {
  while (!sessions_.empty()) sessions_.front().connection().close();
}

void SimpleServer::stop_accepting() {
  acceptor_.reset();
  for (Session& session : sessions_) session.connection().drain();
}

void SimpleServer::on_accept(net::Fd connection, const IpPort&) {
  auto socket = net::make_socket();
  socket->adopt(std::move(connection));
  sessions_.push_back(*new Session(*this, std::move(socket)));
}

std::size_t SimpleServer::room() const {
  constexpr std::size_t most_connections = 256;  // so that these cannot take the traffic's descriptors
  return most_connections - std::min(sessions_.size(), most_connections);
}

Answer make_answer(int status, std::string body, std::string_view type) {
  Head head = answer_head(status, body, type);
  return {std::move(head), std::move(body)};
}

}  // namespace ringway::http
