// What a worker has going on, and who its clients are.
#pragma once

#include <functional>

#include "proxy/frontend.hpp"

namespace ringway::proxy {

class Session;

/// One worker's sessions.
struct Sessions {
  net::List<Session, Session> open;
  std::function<void()> on_empty;
};

/// Work that a shutdown waits for. It owns itself.
class Session : public net::Link<Session>, protected net::Retirable {
 public:
  /// Finishes what is in flight and takes nothing new.
  virtual void drain() {}
  /// Ends now, with a call to finish().
  virtual void close() = 0;
  /// The listener that it came from, if it still depends on one.
  virtual const Port* port() const { return nullptr; }

 protected:
  explicit Session(Sessions& sessions) : sessions_(sessions) { sessions.open.push_back(*this); }

  Sessions& sessions() const { return sessions_; }

  void finish() {
    net::Link<Session>::unlink();
    retire();
    if (sessions_.open.empty() && sessions_.on_empty) sessions_.on_empty();
  }

 private:
  Sessions& sessions_;
};

/// Counts a connection against its listener and its worker, from accept to close.
class Admission {
 public:
  Admission(std::shared_ptr<ListenerStats> stats, std::atomic<std::uint32_t>& worker_load)
      : stats_(std::move(stats)), worker_load_(&worker_load) {
    stats_->active.fetch_add(1, std::memory_order_relaxed);
    worker_load_->fetch_add(1, std::memory_order_relaxed);
  }
  Admission(Admission&&) noexcept = default;
  ~Admission() {
    if (!stats_) return;
    stats_->active.fetch_sub(1, std::memory_order_relaxed);
    worker_load_->fetch_sub(1, std::memory_order_relaxed);
  }

  ListenerStats& stats() const { return *stats_; }

 private:
  std::shared_ptr<ListenerStats> stats_;
  std::atomic<std::uint32_t>* worker_load_;
};

struct Client {
  Admission admission;
  std::shared_ptr<const Port> port;
  net::Endpoints endpoints;  // after the PROXY protocol
  bool secure = false;
  std::unique_ptr<std::string> sni = {};  // apart, which keeps a plain connection small
  std::unique_ptr<const net::PeerCertificate> certificate = {};
  std::unique_ptr<ClientCounts::Permit> permit = {};  // under connections_per_client

  std::string_view server_name() const { return sni ? std::string_view(*sni) : std::string_view(); }
  /// `address` is the client's, as text.
  route::Request view(std::string_view address, const http::Head* head = nullptr) const {
    route::Request request(endpoints, address, head);
    request.server_name = server_name();
    request.certificate = certificate.get();
    request.https = secure;
    return request;
  }
};

/// Reads what comes before the listener's protocol, and then starts that.
void welcome(Sessions& sessions, Client client, net::Fd connection, std::size_t worker);

Session& start_http_session(Sessions& sessions, Client client, net::StreamPtr stream, bool http2);
Session& start_tcp_session(Sessions& sessions, Client client, net::StreamPtr stream);
Session& start_store_session(Sessions& sessions, Client client, net::StreamPtr stream);

}  // namespace ringway::proxy
