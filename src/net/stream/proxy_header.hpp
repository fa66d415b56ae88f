// The PROXY protocol, versions 1 and 2: how one proxy tells the next who its client is.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "base/address.hpp"

namespace ringway::net {

enum class ProxyProtocol : std::uint8_t { off, v1, v2 };

/// The ends of a client's connection. On a Unix socket there are none, and the ports are 0.
struct Endpoints {
  IpPort client;
  IpPort local;

  bool known() const { return client.port != 0 || !client.ip.is_unspecified(); }
  bool operator==(const Endpoints&) const = default;
};

struct ProxyHeader {
  enum class Status : std::uint8_t { incomplete, malformed, complete };

  Status status;
  std::size_t size = 0;
  std::optional<Endpoints> endpoints = {};  // nothing if the sender speaks for itself
};

ProxyHeader parse_proxy_header(std::string_view bytes);

/// Empty for `off`. With unknown endpoints, the header says that the sender speaks for itself.
std::string proxy_header(ProxyProtocol version, const Endpoints& endpoints);

}  // namespace ringway::net
