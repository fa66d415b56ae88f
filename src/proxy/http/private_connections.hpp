// Backend connections that belong to one client connection: they have carried its PROXY header or its login.
#pragma once

#include "net/stream/proxy_header.hpp"
#include "upstream/local_backend.hpp"

namespace ringway::proxy {

/// NTLM and Negotiate authenticate the connection, not the request (RFC 4559, section 6).
bool logs_connection_in(const http::Head& request);

class PrivateConnections {
 public:
  explicit PrivateConnections(const net::Endpoints& endpoints) : endpoints_(endpoints) {}

  /// An empty `server_name` is the backend's own.
  std::shared_ptr<http::ClientPool> to(const std::shared_ptr<upstream::LocalBackend>& backend,
                                       config::HttpVersion version, const std::string& server_name);

  /// From the first such login on, all of the client's requests need these.
  bool carry_login = false;

 private:
  struct Entry {
    std::weak_ptr<upstream::LocalBackend> backend;
    config::HttpVersion version;
    std::string server_name;
    std::shared_ptr<http::ClientPool> connections;
  };

  net::Endpoints endpoints_;
  std::vector<Entry> entries_;
};

}  // namespace ringway::proxy
