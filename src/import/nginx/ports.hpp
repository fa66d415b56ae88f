// From `listen` and the TLS directives to listeners.
#pragma once

#include <vector>

#include "base/address.hpp"
#include "import/nginx/module.hpp"

namespace ringway::import::nginx {

/// An address, and the servers that listen on it.
struct Socket {
  Address address;
  const Directive* listen;          // the first that names it
  std::vector<Scope> servers = {};  // as they are written
  std::size_t default_server = 0;
  bool udp = false;
  bool ssl = false;
  bool proxy_protocol = false;

  const Scope& main() const { return servers[default_server]; }
};

/// One listener. Its last socket takes the connections that come to none of the others' addresses.
struct Port {
  std::string address;
  std::vector<Socket> sockets;
  bool maps_ipv4 = false;             // nginx sees its IPv4 clients as ::ffff:a.b.c.d
  std::string client_authority = {};  // empty unless all its servers ask for the same

  const Socket& widest() const { return sockets.back(); }
  /// Which of the listener's connections are for this socket.
  Conditions conditions_for(const Socket& socket) const;
};

std::vector<Port> ports_of(Module& module);

/// Sets up TLS, the PROXY protocol and whom to believe about the client.
void fill_transport(Yaml& listener, const Port& port, Module& module);

/// Gives up if this server or location wants other such settings than its listener got.
void check_transport(const Scope& scope, const Port& port, const Module& module);

/// The variables that say who the client is.
Bindings connection_bindings(const Port& port);

}  // namespace ringway::import::nginx
