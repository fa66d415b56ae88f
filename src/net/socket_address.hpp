// Addresses in the kernel's form.
#pragma once

#include <optional>

#include <sys/socket.h>

#include "base/address.hpp"

namespace ringway::net {

struct SocketAddress {
  sockaddr_storage storage{};
  socklen_t size = sizeof storage;

  /// Not for a host name. With `mapped`, an IPv4 address takes the form that an IPv6 socket needs.
  static SocketAddress of(const Address& address, bool mapped = false);
  static SocketAddress local_of(int fd);
  static std::optional<SocketAddress> peer_of(int fd);

  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
  int family() const { return storage.ss_family; }

  /// With port 0 for a Unix socket.
  IpPort ip_port() const;
  Address address() const;
};

IpPort ip_port_of(const sockaddr* address);

/// Returns whether the kernel accepted it.
bool set_option(int fd, int level, int name, int value);
int get_option(int fd, int level, int name);

/// What every TCP connection gets. Accepted ones inherit it from their listener.
void tune_tcp(int fd);

/// Has the kernel probe a silent peer, and fail the connection within two minutes if it has vanished. Shorter
/// times in the system's settings hold. Accepted connections inherit this too.
void enable_keepalive(int fd);

}  // namespace ringway::net
