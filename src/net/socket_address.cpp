#include "net/socket_address.hpp"

#include <cstring>
#include <utility>

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/un.h>

namespace ringway::net {
namespace {

template <class Specific>
SocketAddress wrap(const Specific& specific) {
  SocketAddress address{.size = sizeof specific};
  std::memcpy(&address.storage, &specific, sizeof specific);
  return address;
}

template <class Specific>
Specific unwrap(const void* address) {
  Specific specific;
  std::memcpy(&specific, address, sizeof specific);
  return specific;
}

}  // namespace

SocketAddress SocketAddress::of(const Address& address, bool mapped) {
  if (address.kind == Address::Kind::path) {
    sockaddr_un path{.sun_family = AF_UNIX};
    address.name.copy(path.sun_path, sizeof path.sun_path - 1);
    return wrap(path);
  }
  if (address.ip.is_v4() && !mapped) {
    sockaddr_in v4{.sin_family = AF_INET, .sin_port = htons(address.port)};
    std::memcpy(&v4.sin_addr, address.ip.packed().data(), sizeof v4.sin_addr);
    return wrap(v4);
  }
  sockaddr_in6 v6{.sin6_family = AF_INET6, .sin6_port = htons(address.port)};
  std::memcpy(&v6.sin6_addr, address.ip.bytes.data(), sizeof v6.sin6_addr);
  return wrap(v6);
}

SocketAddress SocketAddress::local_of(int fd) {
  SocketAddress address;
  ::getsockname(fd, address.get(), &address.size);
  return address;
}

std::optional<SocketAddress> SocketAddress::peer_of(int fd) {
  SocketAddress address;
  if (::getpeername(fd, address.get(), &address.size) == 0) return address;
  // This still works after a reset, but takes no more room than the address fills.
  address.size = local_of(fd).size;
  if (::getsockopt(fd, SOL_SOCKET, SO_PEERNAME, address.get(), &address.size) == 0) return address;
  return std::nullopt;
}

IpPort SocketAddress::ip_port() const {
  return ip_port_of(get());
}

Address SocketAddress::address() const {
  if (family() != AF_UNIX) return Address::of(ip_port());
  const auto path = unwrap<sockaddr_un>(&storage);
  return {.kind = Address::Kind::path, .name = {path.sun_path, strnlen(path.sun_path, sizeof path.sun_path)}};
}

IpPort ip_port_of(const sockaddr* address) {
  const auto family = unwrap<sa_family_t>(address);
  if (family == AF_INET) {
    const auto v4 = unwrap<sockaddr_in>(address);
    return {Ip::from_v4(&v4.sin_addr), ntohs(v4.sin_port)};
  }
  if (family == AF_INET6) {
    const auto v6 = unwrap<sockaddr_in6>(address);
    return {Ip::from_v6(&v6.sin6_addr), ntohs(v6.sin6_port)};
  }
  return {};
}

bool set_option(int fd, int level, int name, int value) {
  return ::setsockopt(fd, level, name, &value, sizeof value) == 0;
}

int get_option(int fd, int level, int name) {
  int value = 0;
  socklen_t size = sizeof value;
  ::getsockopt(fd, level, name, &value, &size);
  return value;
}

void tune_tcp(int fd) {
  set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
}

void enable_keepalive(int fd) {
  // Linux's own defaults take over two hours.
  for (const auto& [name, most] : {std::pair{TCP_KEEPIDLE, 60}, {TCP_KEEPINTVL, 10}, {TCP_KEEPCNT, 6}}) {
    if (get_option(fd, IPPROTO_TCP, name) > most) set_option(fd, IPPROTO_TCP, name, most);
  }
  set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
}

}  // namespace ringway::net
