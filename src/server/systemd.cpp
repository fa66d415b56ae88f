#include "server/systemd.hpp"

#include <cstdlib>

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "base/text.hpp"

namespace ringway::server {
namespace {

std::string_view variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

}  // namespace

InheritedSockets take_systemd_sockets() {
  constexpr int first = 3;
  InheritedSockets sockets;
  if (text::to_number<pid_t>(variable("LISTEN_PID")) == ::getpid()) {
    for (int i = 0; i < text::to_number<int>(variable("LISTEN_FDS")).value_or(0); ++i) {
      if (::fcntl(first + i, F_SETFD, FD_CLOEXEC) != 0) continue;
      sockets.all.push_back(std::make_shared<net::Fd>(first + i));
      sockets.from_systemd.insert(first + i);
    }
  }
  for (const char* name : {"LISTEN_PID", "LISTEN_FDS", "LISTEN_FDNAMES"}) ::unsetenv(name);
  return sockets;
}

bool systemd_supervises() {
  return !variable("NOTIFY_SOCKET").empty();
}

void notify_systemd(std::string_view state) {
  const std::string_view path = variable("NOTIFY_SOCKET");
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.empty() || path.size() > sizeof address.sun_path) return;
  path.copy(address.sun_path, path.size());
  if (path.front() == '@') address.sun_path[0] = '\0';  // an abstract name
  const net::Fd socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  ::sendto(socket.get(), state.data(), state.size(), MSG_NOSIGNAL,
           reinterpret_cast<const sockaddr*>(&address),
           static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size()));
}

}  // namespace ringway::server
