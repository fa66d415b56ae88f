#include <thread>

#include <doctest/doctest.h>
#include <fmt/core.h>

#include "allocations.hpp"
#include "net/socket_address.hpp"
#include "server/server.hpp"

namespace ringway::server {
namespace {

struct Script {
  std::string_view protocol;
  std::string_view commands;
  char marks_command;
  std::string_view reply;  // to any of them
  std::string_view replies;
};

net::Fd listen_on_loopback() {
  Address any_port = Address::parse("127.0.0.1:1");
  any_port.port = 0;
  return net::listen_on(any_port, net::Transport::stream);
}

// These two make blocking calls, which allocate nothing themselves.
void serve(const std::stop_token& stop, int listener, const Script& script) {
  net::Fd connection;
  while (!connection && !stop.stop_requested()) connection = net::Fd(::accept(listener, nullptr, nullptr));
  for (char byte = 0; ::recv(connection.get(), &byte, 1, 0) == 1;) {
    if (byte == script.marks_command)
      ::send(connection.get(), script.reply.data(), script.reply.size(), MSG_NOSIGNAL);
  }
}

std::size_t allocations_in_steady_commands(const net::SocketAddress& proxy, const Script& script) {
  const net::Fd client(::socket(AF_INET, SOCK_STREAM, 0));
  if (::connect(client.get(), proxy.get(), proxy.size) != 0) return SIZE_MAX;
  std::array<char, 256> buffer{};
  std::size_t before = 0;
  for (int round = 0; round < 600; ++round) {
    if (round == 100) before = test::allocations();
    ::send(client.get(), script.commands.data(), script.commands.size(), 0);
    ::recv(client.get(), buffer.data(), script.replies.size(), MSG_WAITALL);
    if (!std::string_view(buffer.data()).starts_with(script.replies)) return SIZE_MAX;
  }
  return test::allocations() - before;
}

TEST_CASE("steady commands allocate nothing, whole or split" * doctest::skip(!test::counts_allocations)) {
  // Under twemproxy_modula, the keys that end in 0 and in 1 are on different backends.
  const std::array scripts{
      Script{"redis",
             "*2\r\n$3\r\nDEL\r\n$20\r\na rather long key: "
             "0\r\n*3\r\n$3\r\nDEL\r\n$1\r\n0\r\n$1\r\n1\r\nPING\r\n",
             '*', ":1\r\n", ":1\r\n:2\r\n+PONG\r\n"},
      Script{"memcached",
             "get a-rather-lengthy-key:0 a-rather-lengthy-key:1\r\ndelete 1 noreply\r\nget 0\r\n", '\n',
             "END\r\n", "END\r\nEND\r\n"}};
  for (const Script& script : scripts) {
    const auto loop = net::make_epoll_loop();
    const std::array listeners{listen_on_loopback(), listen_on_loopback()};
    const std::jthread first(serve, listeners[0].get(), script);
    const std::jthread second(serve, listeners[1].get(), script);
    const auto address_of = [](const net::Fd& socket) { return net::SocketAddress::local_of(socket.get()); };
    Inheritance sockets;
    const auto proxy =
        address_of(*sockets.sockets.all.emplace_back(std::make_shared<net::Fd>(listen_on_loopback())));
    const std::string yaml =
        fmt::format(R"(
workers: 1
admin: off
log: {{level: error}}
listeners: [{{listen: "{}", protocol: {}, pool: p}}]
pools: {{p: {{algorithm: twemproxy_modula, health_check: off, backends: ["{}", "{}"]}}}})",
                    proxy.address().text(), script.protocol, address_of(listeners[0]).address().text(),
                    address_of(listeners[1]).address().text());
    Server server({.load = [&](const auto&) { return config::parse(yaml, "f.yaml"); },
                   .on_ready = [&] { loop->stop(); }},
                  std::move(sockets));
    loop->run();
    CHECK(allocations_in_steady_commands(proxy, script) == 0);
  }
}

}  // namespace
}  // namespace ringway::server
