// The traffic that wrk and h2load cannot make. Loopback only, and it stops by itself.
//
//   load_tool tcp-echo PORT SECONDS          a backend
//   load_tool udp-echo PORT SECONDS          a backend
//   load_tool tcp PORT SECONDS CLIENTS SIZE  round trips; prints how many
//   load_tool connect PORT SECONDS CLIENTS   a connection for each round trip; prints how many
//   load_tool udp PORT SECONDS CLIENTS       round trips; prints how many
//   load_tool rate PORT SECONDS CLIENTS RATE requests at a fixed rate; prints their count and p99 in
//   microseconds
#include <deque>
#include <iostream>
#include <list>

#include "http/client.hpp"
#include "net/datagram.hpp"
#include "net/stream/listen.hpp"
#include "net/stream/socket.hpp"
#include "tool.hpp"

namespace ringway {
namespace {

std::uint64_t completed = 0;

struct Echo final : net::Stream::Handler, net::Retirable {
  explicit Echo(net::Fd connection) : socket(net::make_socket()) {
    socket->adopt(std::move(connection), nullptr, true);
    socket->set_handler(*this);
  }
  std::size_t on_data(std::string_view bytes) override {
    socket->write(bytes);
    if (socket->congested()) socket->pause();
    return bytes.size();
  }
  void on_writable() override { socket->resume(); }
  void on_end() override {
    socket.reset();
    retire();
  }
  void on_error(std::error_code) override { on_end(); }

  net::Owned<net::Socket> socket;
};

struct EchoServer final : net::Acceptor::Handler {
  explicit EchoServer(const Address& address) : listener(net::listen_on(address, net::Transport::stream)) {}
  void on_accept(net::Fd connection, const IpPort&) override { new Echo(std::move(connection)); }

  net::Fd listener;
  net::Acceptor acceptor{listener.get(), *this};
};

struct Caller final : net::Stream::Handler {
  Caller(Address to, std::size_t size, bool reconnects)
      : address(std::move(to)), message(size, 'x'), reconnects(reconnects) {
    call();
  }
  void call() {
    if (!socket || reconnects) {
      socket = net::make_socket();
      socket->connect({address}, 10s);
      socket->set_handler(*this);
    }
    socket->write(message);
    awaited = message.size();
  }
  std::size_t on_data(std::string_view bytes) override {
    awaited -= bytes.size();
    if (awaited == 0) {
      ++completed;
      call();
    }
    return bytes.size();
  }
  void on_end() override { throw std::runtime_error("a connection was closed"); }
  void on_error(std::error_code error) override { throw std::system_error(error); }

  Address address;
  std::string message;
  bool reconnects;
  std::size_t awaited = 0;
  net::Owned<net::Socket> socket;
};

// Sends back whatever comes, so the same code is the backend and keeps a client's datagram going round.
struct Bouncer final : net::Watch::Owner {
  Bouncer(net::Fd fd, bool is_client) : socket(std::move(fd)), is_client(is_client) {
    if (is_client) queue.add(std::string(100, 'x'));
    queue.send(socket.get());
  }
  void on_ready(net::Watch::Ready) override {
    const net::DatagramBatch batch = net::receive_datagrams(socket.get());
    for (const net::Datagram& datagram : batch.datagrams)
      queue.add(datagram.payload, is_client ? net::DatagramPath() : datagram.path);
    completed += batch.datagrams.size();
    queue.send(socket.get());
    if (batch.more) watch->repeat_input();
  }

  net::Fd socket;
  bool is_client;
  net::DatagramQueue queue;
  net::Owned<net::Watch> watch = net::Loop::current().watch(socket.get(), *this);
};

// Latency counts from when a request was due, so a stall also shows in the requests that it held back.
struct PacedClients {
  struct Client final : http::Channel::Listener {
    explicit Client(PacedClients& all) : all(all) {}
    void on_data(std::string_view) override {}
    void on_end(const http::Fields&) override {
      all.latencies.push_back(net::Clock::now() - due);
      channel.reset();
      all.idle.push_back(this);
      all.send_due();
    }
    void on_failure(const http::Failure& failure) override { throw std::runtime_error(failure.describe()); }

    PacedClients& all;
    net::Time due;
    http::ChannelPtr channel;
  };

  PacedClients(const Address& address, std::size_t count, std::size_t rate)
      : per_beat(rate / 1000), connections(http::make_http1_pool([address](Duration timeout) {
          auto socket = net::make_socket();
          socket->connect({address}, timeout);
          return socket;
        })) {
    while (idle.size() < count) idle.push_back(&clients.emplace_back(*this));
    beat.expire_at(next_beat);
  }

  void on_beat() {
    for (; next_beat <= net::now(); next_beat += 1ms) waiting.insert(waiting.end(), per_beat, net::now());
    beat.expire_at(next_beat);
    send_due();
  }

  void send_due() {
    for (; !waiting.empty() && !idle.empty(); waiting.pop_front(), idle.pop_back()) {
      Client& client = *idle.back();
      http::Head request{.method = "GET", .target = "/1k"};
      request.fields.add("Host", "bench");
      request.fields.add("X-Key", std::to_string(++completed));
      client.due = waiting.front();
      client.channel = connections->open(client, {10s, 10s, 8192});
      client.channel->send_head(request);
      client.channel->send_end(http::no_trailers);
    }
  }

  std::size_t per_beat;
  std::unique_ptr<http::ClientPool> connections;
  std::list<Client> clients;
  std::vector<Client*> idle;
  std::deque<net::Time> waiting;
  std::vector<net::Clock::duration> latencies;
  net::Time next_beat = net::now();
  net::Timer beat{[this] { on_beat(); }};
};

void run(const std::vector<std::string>& words) {
  const std::string& mode = words.at(1);
  const Address address = Address::parse("127.0.0.1:" + words.at(2));
  const auto number = [&](std::size_t i) { return std::stoul(words.at(i)); };
  const auto loop = net::make_epoll_loop();
  net::Timer end([&] { loop->stop(); });
  end.expire_in(std::chrono::duration_cast<Duration>(std::chrono::duration<double>(std::stod(words.at(3)))));

  std::optional<EchoServer> server;
  std::optional<PacedClients> paced;
  std::list<Caller> callers;
  std::list<Bouncer> bouncers;
  if (mode == "tcp-echo") server.emplace(address);
  if (mode == "udp-echo") bouncers.emplace_back(net::listen_on(address, net::Transport::datagram), false);
  if (mode == "rate") paced.emplace(address, number(4), number(5));
  while (mode == "tcp" && callers.size() < number(4)) callers.emplace_back(address, number(5), false);
  while (mode == "connect" && callers.size() < number(4)) callers.emplace_back(address, 64, true);
  while (mode == "udp" && bouncers.size() < number(4))
    bouncers.emplace_back(net::connect_datagrams(address).fd, true);
  loop->run();

  std::cout << completed;
  if (paced && !paced->latencies.empty()) std::cout << ' ' << p99_in_microseconds(paced->latencies);
  std::cout << '\n';
}

}  // namespace
}  // namespace ringway

int main(int count, char** words) {
  return ringway::run_tool(count, words, ringway::run);
}
