// The demo's cast: small caching backends, and a crowd of clients.
#pragma once

#include <list>
#include <unordered_map>

#include "http/client.hpp"
#include "http/simple_server.hpp"

namespace ringway::cli {

/// A socket on 127.0.0.1 at this port, or at any if that is taken or 0.
net::Fd listen_on_loopback(std::uint16_t port);
Address address_of(const net::Fd& socket);

/// Remembers the paths that it has served lately, and says HIT or MISS in X-Cache.
class DemoCache {
 public:
  explicit DemoCache(std::string name);

  const std::string& name() const { return name_; }
  const Address& address() const { return address_; }
  bool running() const { return server_.has_value(); }

  /// With an empty cache, as after a crash.
  void start();
  void stop();

 private:
  http::Answer serve(const http::Head& request);

  std::string name_;
  net::Fd socket_ = listen_on_loopback(0);
  Address address_ = address_of(socket_);
  std::list<std::string> by_age_;  // the newest first
  std::unordered_map<std::string_view, std::list<std::string>::iterator> cached_;
  std::optional<http::SimpleServer> server_;
};

/// Asks the proxy for items with a Zipf distribution, and keeps the hit rate of each second.
class DemoCrowd {
 public:
  explicit DemoCrowd(const Address& proxy);
  ~DemoCrowd();

  /// The oldest first.
  const std::vector<double>& hit_rates() const { return hit_rates_; }

 private:
  struct Visitor;

  void send_some();
  void end_second();

  std::unique_ptr<http::ClientPool> connections_;
  std::vector<Visitor> visitors_;
  std::vector<double> popularity_;  // running totals
  std::size_t hits_ = 0;
  std::size_t answers_ = 0;
  std::vector<double> hit_rates_;
  net::Timer pace_{[this] { send_some(); }};
  net::Timer second_{[this] { end_second(); }};
};

}  // namespace ringway::cli
