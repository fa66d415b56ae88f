#include "server/server.hpp"

#include <fstream>

#include <doctest/doctest.h>
#include <fmt/core.h>

#include "allocations.hpp"
#include "net/socket_address.hpp"
#include "server/resources.hpp"

namespace ringway::server {
namespace {

TEST_CASE("the tightest cgroup quota on the path counts, rounded up") {
  const auto root = std::filesystem::temp_directory_path() / fmt::format("ringway-cgroup-{}", ::getpid());
  const auto write = [&](const std::string& path, std::string_view content) {
    create_directories((root / path).parent_path());
    std::ofstream(root / path) << content;
  };
  write("v2", "0::/a/b\n");
  write("a/b/cpu.max", "max 100000\n");
  CHECK_FALSE(cgroup_cores(root / "v2", root));
  write("a/cpu.max", "250000 100000\n");
  CHECK(cgroup_cores(root / "v2", root) == 3U);
  write("v1", "3:cpuset:/a\n2:cpu,cpuacct:/not/mounted\n");
  write("cpu,cpuacct/cpu.cfs_quota_us", "50000\n");
  write("cpu,cpuacct/cpu.cfs_period_us", "100000\n");
  CHECK(cgroup_cores(root / "v1", root) == 1U);
  remove_all(root);
}

net::Fd listen_anywhere() {
  Address any_port = Address::parse("127.0.0.1:1");
  any_port.port = 0;
  return net::listen_on(any_port, net::Transport::stream);
}

// Plays both the client and the backend with blocking calls, which allocate nothing themselves.
std::size_t allocations_in_steady_requests(const net::SocketAddress& proxy, int backend_listener) {
  constexpr std::string_view request =
      "GET /a/longer/path/than/fits/in/a/string?q=1 HTTP/1.1\r\nHost: www.example.com\r\n"
      "X-Key: a key that is longer than a string's own buffer\r\nAccept: */*\r\n\r\n";
  constexpr std::string_view response =
      "HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 2\r\n\r\nok";
  const net::Fd client(::socket(AF_INET, SOCK_STREAM, 0));
  if (::connect(client.get(), proxy.get(), proxy.size) != 0) return SIZE_MAX;
  net::Fd backend;
  std::array<char, 4096> buffer{};
  std::size_t before = 0;
  for (int i = 0; i < 1100; ++i) {
    if (i == 100) before = test::allocations();
    ::send(client.get(), request.data(), request.size(), 0);
    while (!backend) backend = net::Fd(::accept(backend_listener, nullptr, nullptr));
    ::recv(backend.get(), buffer.data(), buffer.size(), 0);
    ::send(backend.get(), response.data(), response.size(), 0);
    if (::recv(client.get(), buffer.data(), buffer.size(), 0) < std::ssize(response)) return SIZE_MAX;
  }
  return test::allocations() - before;
}

TEST_CASE("a steady keep-alive request allocates nothing" * doctest::skip(!test::counts_allocations)) {
  for (const char* engine : {"epoll", "auto"}) {
    const auto loop = net::make_epoll_loop();
    const net::Fd backend = listen_anywhere();
    Inheritance sockets;
    const auto proxy = net::SocketAddress::local_of(
        sockets.sockets.all.emplace_back(std::make_shared<net::Fd>(listen_anywhere()))->get());
    const std::string yaml = fmt::format(R"(
workers: 1
io_engine: {}
admin: off
log: {{level: error}}
listeners: [{{listen: "{}", routes: [{{match: {{host: "*.example.com", path_prefix: /a}}, pool: p,
  request_headers: {{set: {{X-Id: {{template: "{{request_id}} {{flow}}"}}}}}}, key: {{from: path, regex: "^/a/([^/]+)/"}},
  rewrite: {{template: "/v2{{uri}}"}}}}], via: edge}}]
pools: {{p: {{key: header:X-Key, health_check: off, timeouts: {{idle: 1h}}, backends: ["{}"]}}}})",
                                         engine, proxy.address().text(),
                                         net::SocketAddress::local_of(backend.get()).address().text());
    Server server({.load = [&](const auto&) { return config::parse(yaml, "f.yaml"); },
                   .on_ready = [&] { loop->stop(); }},
                  std::move(sockets));
    loop->run();
    const std::size_t made = allocations_in_steady_requests(proxy, backend.get());
    CHECK(made == 0);
  }
}

}  // namespace
}  // namespace ringway::server
