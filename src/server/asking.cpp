#include "server/asking.hpp"

#include <algorithm>
#include <csignal>
#include <cstddef>
#include <limits>
#include <memory>
#include <stdexcept>

#include <fmt/core.h>
#include <poll.h>
#include <sys/un.h>

#include "base/formats.hpp"
#include "base/text.hpp"
#include "net/fd.hpp"
#include "net/random.hpp"
#include "net/socket_address.hpp"

namespace ringway::server {
namespace {

using Deadline = std::chrono::steady_clock::time_point;

// An answer is one packet: a verdict, and then each error, all ended by a zero byte.
constexpr std::string_view done = "done";
constexpr std::string_view refused = "refused";
constexpr std::size_t longest_answer = 64 * 1024;

// Two signals that are pending together become one, so a signal that was not taken up is sent again.
constexpr Duration repeat_after = 2s;
constexpr int most_signals = 10;

net::Fd open_socket() {
  return net::Fd(::socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
}

net::SocketAddress address_of(int ticket) {
  net::SocketAddress address;
  auto& local = reinterpret_cast<sockaddr_un&>(address.storage);
  local.sun_family = AF_UNIX;
  const std::string name = fmt::format("ringway-answer-{}", ticket);
  name.copy(&local.sun_path[1], name.size());
  address.size = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + 1 + name.size());
  return address;
}

pid_t peer_of(const net::Fd& connection) {
  ucred peer{};
  socklen_t size = sizeof peer;
  return ::getsockopt(connection.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 ? peer.pid : -1;
}

bool wait_for_input(const net::Fd& socket, Deadline deadline) {
  for (pollfd waiting{socket.get(), POLLIN, 0};;) {
    const auto left = std::chrono::ceil<Duration>(deadline - std::chrono::steady_clock::now());
    if (left <= 0s) return false;
    if (::poll(&waiting, 1, static_cast<int>(std::min<Duration>(left, 1h).count())) > 0) return true;
  }
}

net::Fd call(pid_t server, int signal, Deadline deadline) {
  const int ticket = static_cast<int>(net::random_below(std::numeric_limits<int>::max()));
  const net::SocketAddress address = address_of(ticket);
  const net::Fd listener = open_socket();
  net::check(::bind(listener.get(), address.get(), address.size), "cannot listen for the answer");
  net::check(::listen(listener.get(), most_signals), "cannot listen for the answer");
  for (int sent = 0; sent < most_signals && std::chrono::steady_clock::now() < deadline; ++sent) {
    net::check(::sigqueue(server, signal, {.sival_int = ticket}),
               fmt::format("cannot signal pid {}", server));
    const Deadline repeat = std::min(deadline, std::chrono::steady_clock::now() + repeat_after);
    while (wait_for_input(listener, repeat)) {
      net::Fd connection(::accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC));
      if (peer_of(connection) == server) return connection;
    }
  }
  throw std::runtime_error(fmt::format(
      "pid {} got the signal, but does not answer. Is it in another network namespace, or an older release?",
      server));
}

}  // namespace

std::vector<std::string> ask(pid_t server, int signal, Duration patience) {
  const Deadline deadline = std::chrono::steady_clock::now() + patience;
  const net::Fd connection = call(server, signal, deadline);
  if (!wait_for_input(connection, deadline))
    throw std::runtime_error(
        fmt::format("pid {} has not finished after {}", server, duration_text(patience)));
  std::string packet(longest_answer, '\0');
  const ssize_t size = ::recv(connection.get(), packet.data(), packet.size(), 0);
  if (size <= 0) throw std::runtime_error(fmt::format("pid {} stopped before it had finished", server));

  std::string_view rest(packet.data(), static_cast<std::size_t>(size));
  std::vector<std::string> errors;
  if (text::take_until(rest, '\0') == done) return errors;
  do {
    errors.emplace_back(text::take_until(rest, '\0'));
  } while (!rest.empty());
  return errors;
}

Answer answer_to(const signalfd_siginfo& signal) {
  if (signal.ssi_code != SI_QUEUE) return [](const auto&) {};
  const net::SocketAddress address = address_of(signal.ssi_int);
  const auto connection = std::make_shared<net::Fd>(open_socket());
  // Once the sender has gone, anybody may take its name, and errors quote the configuration.
  if (::connect(connection->get(), address.get(), address.size) != 0 ||
      peer_of(*connection) != static_cast<pid_t>(signal.ssi_pid)) {
    return [](const auto&) {};
  }
  return [connection](const std::vector<std::string>& errors) {
    std::string packet = std::string(errors.empty() ? done : refused) + '\0';
    for (const std::string& error : errors) packet += error + '\0';
    ::send(connection->get(), packet.data(), std::min(packet.size(), longest_answer), MSG_NOSIGNAL);
  };
}

}  // namespace ringway::server
