#include "net/stream/listen.hpp"

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/stat.h>

#include "net/random.hpp"
#include "net/socket_address.hpp"

namespace ringway::net {
namespace {

constexpr int backlog = 65535;  // the kernel cuts it to net.core.somaxconn

int socket_type(Transport transport) {
  return transport == Transport::stream ? SOCK_STREAM : SOCK_DGRAM;
}

Fd open_socket(int family, Transport transport) {
  return Fd(::socket(family, socket_type(transport) | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

// A socket file outlives its process. One that still answers belongs to somebody, and so does any other file.
void remove_stale_socket(const Address& address) {
  struct stat status{};
  if (::lstat(address.name.c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) return;
  const SocketAddress path = SocketAddress::of(address);
  const Fd probe = open_socket(AF_UNIX, Transport::stream);
  if (::connect(probe.get(), path.get(), path.size) != 0 && errno == ECONNREFUSED)
    ::unlink(address.name.c_str());
}

Address all_of_ipv4(std::uint16_t port) {
  return Address::of({Ip::from_v4("\0\0\0"), port});
}

bool has_ipv6() {
  return open_socket(AF_INET6, Transport::stream) || errno != EAFNOSUPPORT;
}

// A Unix socket has permissions of its own, apart from its file's: all, when it is new. bind() gives the file
// no more than those. Clearing the useless execute bits also tells a later process that a mode was set.
constexpr mode_t own_bits = 0666;

bool was_given_a_mode(int fd) {
  struct stat own{};
  return ::fstat(fd, &own) == 0 && (own.st_mode & ACCESSPERMS) != ACCESSPERMS;
}

mode_t default_mode() {
  const mode_t mask = ::umask(ACCESSPERMS);
  ::umask(mask);
  return ACCESSPERMS & ~mask;
}

std::string setting_mode(const Address& address) {
  return "cannot set the mode of " + address.text();
}

// Throws if the file has another mode, and this process cannot change that.
bool needs_change(const Address& address, mode_t mode) {
  struct stat file{};
  check(::lstat(address.name.c_str(), &file), setting_mode(address));
  if (!S_ISSOCK(file.st_mode)) throw std::system_error(system_error(ENOTSOCK), setting_mode(address));
  if ((file.st_mode & ACCESSPERMS) == mode) return false;
  if (::geteuid() != 0 && ::geteuid() != file.st_uid)
    throw std::system_error(system_error(EPERM), setting_mode(address));
  return true;
}

}  // namespace

void check_file_mode(const Address& address, FileMode mode) {
  if (mode) needs_change(address, *mode);
}

void set_file_mode(int fd, const Address& address, FileMode mode) {
  if (!mode && !was_given_a_mode(fd)) return;
  const mode_t wanted = mode ? *mode : default_mode();
  if (needs_change(address, wanted))
    check(::fchmodat(AT_FDCWD, address.name.c_str(), wanted, AT_SYMLINK_NOFOLLOW), setting_mode(address));
  ::fchmod(fd, mode ? *mode & own_bits : ACCESSPERMS);
}

Fd listen_on(const Address& address, Transport transport, FileMode mode) {
  const std::string doing = "cannot listen on " + address.text();
  SocketAddress local = SocketAddress::of(address);
  Fd fd = open_socket(local.family(), transport);
  if (!fd && errno == EAFNOSUPPORT && address.kind == Address::Kind::any) {
    local = SocketAddress::of(all_of_ipv4(address.port));
    fd = open_socket(AF_INET, transport);
  }
  check(fd.get(), doing);
  if (local.family() == AF_UNIX) remove_stale_socket(address);
  if (local.family() == AF_INET6)
    set_option(fd.get(), IPPROTO_IPV6, IPV6_V6ONLY, address.kind == Address::Kind::any ? 0 : 1);
  // On UDP this option would let a second process take the port.
  if (transport == Transport::stream) set_option(fd.get(), SOL_SOCKET, SO_REUSEADDR, 1);
  prepare_listener(fd.get(), transport);
  if (mode) check(::fchmod(fd.get(), *mode & own_bits), doing);
  check(::bind(fd.get(), local.get(), local.size), doing);
  if (mode) set_file_mode(fd.get(), address, mode);
  if (transport == Transport::stream) check(::listen(fd.get(), backlog), doing);
  return fd;
}

// The first was bound without the option, so an address that another process holds has been refused.
Fd listen_beside(int first) {
  const SocketAddress local = SocketAddress::local_of(first);
  const Transport transport = transport_of(first);
  Fd fd = open_socket(local.family(), transport);
  if (!fd) return fd;
  for (const int socket : {first, fd.get()}) set_option(socket, SOL_SOCKET, SO_REUSEPORT, 1);
  if (local.family() == AF_INET6)
    set_option(fd.get(), IPPROTO_IPV6, IPV6_V6ONLY, get_option(first, IPPROTO_IPV6, IPV6_V6ONLY));
  if (transport == Transport::stream) set_option(fd.get(), SOL_SOCKET, SO_REUSEADDR, 1);
  prepare_listener(fd.get(), transport);
  const bool is_bound = ::bind(fd.get(), local.get(), local.size) == 0;
  return is_bound && (transport == Transport::datagram || ::listen(fd.get(), backlog) == 0) ? std::move(fd)
                                                                                            : Fd();
}

Transport transport_of(int fd) {
  return get_option(fd, SOL_SOCKET, SO_TYPE) == SOCK_DGRAM ? Transport::datagram : Transport::stream;
}

Address listening_address(int fd) {
  const SocketAddress bound = SocketAddress::local_of(fd);
  Address local = bound.address();
  if (bound.family() == AF_INET6 && local.ip == Ip() && get_option(fd, IPPROTO_IPV6, IPV6_V6ONLY) == 0)
    local.kind = Address::Kind::any;
  return local;
}

bool listens_on(int fd, const Address& address, Transport transport) {
  if (get_option(fd, SOL_SOCKET, SO_TYPE) != socket_type(transport)) return false;
  const Address local = listening_address(fd);
  if (local == address) return true;
  return address.kind == Address::Kind::any && local == all_of_ipv4(address.port) && !has_ipv6();
}

void prepare_listener(int fd, Transport transport) {
  ::fcntl(fd, F_SETFD, FD_CLOEXEC);
  ::fcntl(fd, F_SETFL, O_NONBLOCK);
  if (transport == Transport::stream) {
    enable_keepalive(fd);
    return tune_tcp(fd);
  }
  // Replies must leave from the address that the client sent to.
  set_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
  set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
  set_option(fd, SOL_SOCKET, SO_RCVBUF, 4 << 20);
  set_option(fd, SOL_SOCKET, SO_SNDBUF, 4 << 20);
}

Acceptor::Acceptor(int fd, Handler& handler, std::size_t rivals)
    : fd_(fd),
      handler_(handler),
      rivals_(rivals),
      intake_(Loop::current().make_intake(fd, *this)),
      watch_(Loop::current().watch(fd, *this)) {}

Intake* Acceptor::usable_intake() const {
  return intake_ && handler_.room() > intake_->overshoot() * (rivals_ + 1) ? intake_.get() : nullptr;
}

void Acceptor::on_ready(Watch::Ready) {
  if (pause_.armed()) return;
  constexpr int accepts_per_turn = 64;
  for (int accepted = 1; accept_one(); ++accepted) {
    if (accepted == accepts_per_turn) return watch_->repeat_input();
  }
  if (Intake* intake = usable_intake(); intake != nullptr && !pause_.armed()) {
    watch_.reset();
    intake->start();
  }
}

void Acceptor::on_accepted(Fd connection) {
  if (const auto peer = SocketAddress::peer_of(connection.get()))
    handler_.on_accept(std::move(connection), peer->ip_port());
  review_room();
}

void Acceptor::review_room() {
  if (intake_ && usable_intake() == nullptr) intake_->stop();
}

void Acceptor::on_stopped() {
  watch_ = Loop::current().watch(fd_, *this);
}

void Acceptor::finish() {
  if (intake_) intake_->finish();
  for (int i = 0; i < backlog && accept_one(); ++i) continue;
}

bool Acceptor::accept_one() {
  // At a fixed pace, a worker that looks just after another would keep finding the places taken.
  const auto pause = [] { return 10ms + Duration(random_below(21)); };
  if (!handler_.take_place()) {
    handler_.on_full();
    pause_.expire_in(pause());
    return false;
  }
  SocketAddress peer;
  Fd connection(::accept4(fd_, peer.get(), &peer.size, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (connection) {
    handler_.on_accept(std::move(connection), peer.ip_port());
    return true;
  }
  const std::error_code error = system_error();
  handler_.give_back();
  if (error == std::errc::connection_aborted) return true;
  if (error != std::errc::operation_would_block) {
    // The connection stays queued, so trying again at once would spin.
    handler_.on_accept_error(error);
    pause_.expire_in(pause());
  }
  return false;
}

}  // namespace ringway::net
