// How to reach one backend: the same for traffic and for health checks.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "config/pool.hpp"
#include "http/client.hpp"
#include "net/tls/context.hpp"

namespace ringway::net {
struct TlsPeer;
}

namespace ringway::upstream {

struct Endpoint {
  Address address;                // as configured or discovered
  std::vector<Address> resolved;  // tried in turn; empty for a name that has never resolved
  std::shared_ptr<const net::TlsClientContext> tls = {};
  std::string tls_name = {};
  config::HttpVersion version = config::HttpVersion::http1;
  net::ProxyProtocol proxy_protocol = net::ProxyProtocol::off;

  /// Whether a connection to one is as good as a connection to the other.
  bool operator==(const Endpoint& other) const;
};

/// The endpoint itself if the name is empty.
std::shared_ptr<const Endpoint> with_server_name(std::shared_ptr<const Endpoint> endpoint,
                                                 const std::string& name);

/// Opens one thread's connections to an endpoint, and resumes their TLS sessions.
class Dialer {
 public:
  /// `alpn` is the protocol to offer, if any.
  Dialer(std::shared_ptr<const Endpoint> endpoint, std::string_view alpn);

  /// `preamble` is sent first, outside TLS. Without one, a backend that expects a PROXY header gets our own.
  net::StreamPtr dial(Duration timeout, std::string_view preamble) const;

 private:
  std::shared_ptr<const Endpoint> endpoint_;
  std::shared_ptr<net::TlsPeer> tls_;
};

std::unique_ptr<http::ClientPool> make_client_pool(const std::shared_ptr<const Endpoint>& endpoint,
                                                   config::HttpVersion version, std::string preamble = {});

}  // namespace ringway::upstream
