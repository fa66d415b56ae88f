// A server for requests that are answered whole: the admin API and the demo's backends.
#pragma once

#include <functional>

#include "http/answer.hpp"
#include "http/options.hpp"
#include "net/stream/listen.hpp"

namespace ringway::http {

class SimpleServer final : private net::Acceptor::Handler {
 public:
  /// May be kept and called later, once. It does nothing if the client has gone.
  using Reply = std::function<void(const Answer&)>;
  /// Request bodies are ignored.
  using Respond = std::function<void(const Head& request, Reply reply)>;

  /// The listening descriptor must outlive this.
  SimpleServer(int listener, Respond respond);
  ~SimpleServer();

  /// Open connections go on, and close after their next answer.
  void stop_accepting();

 private:
  class Session;

  void on_accept(net::Fd connection, const IpPort& peer) override;
  std::size_t room() const override;

  Respond respond_;
  ServerOptions options_;
  net::List<Session> sessions_;
  std::optional<net::Acceptor> acceptor_;
};

Answer make_answer(int status, std::string body, std::string_view type = "text/plain; charset=utf-8");

}  // namespace ringway::http
