#include "proxy/http/private_connections.hpp"

#include "base/text.hpp"

namespace ringway::proxy {

bool logs_connection_in(const http::Head& request) {
  for (std::size_t i = 0; i < request.fields.size(); ++i) {
    const auto [id, name, value] = request.fields[i];
    if (!text::iequals(name, "Authorization") && !text::iequals(name, "Proxy-Authorization")) continue;
    for (const std::string_view scheme : {"NTLM", "Negotiate", "Kerberos", "Nego2"}) {
      if (text::istarts_with(value, scheme)) return true;
    }
  }
  return false;
}

std::shared_ptr<http::ClientPool> PrivateConnections::to(
    const std::shared_ptr<upstream::LocalBackend>& backend, config::HttpVersion version,
    const std::string& server_name) {
  constexpr std::size_t most_entries = 1024;  // the client chooses the server names
  std::erase_if(entries_, [](const Entry& entry) { return entry.backend.expired(); });
  for (const Entry& entry : entries_) {
    if (entry.version == version && entry.server_name == server_name && entry.backend.lock() == backend)
      return entry.connections;
  }
  if (entries_.size() == most_entries) entries_.erase(entries_.begin());
  const auto endpoint = with_server_name(backend->endpoint(), server_name);
  const std::string header = net::proxy_header(endpoint->proxy_protocol, endpoints_);
  return entries_
      .emplace_back(Entry{backend, version, server_name, make_client_pool(endpoint, version, header)})
      .connections;
}

}  // namespace ringway::proxy
