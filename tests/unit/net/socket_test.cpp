// Both engines, on real sockets.
#include "net/stream/socket.hpp"

#include <algorithm>
#include <cstring>
#include <list>

#include <doctest/doctest.h>
#include <sys/socket.h>

#include "net/socket_address.hpp"
#include "net/stream/listen.hpp"

namespace ringway::net {
namespace {

struct End final : Stream::Handler {
  End(int fd, bool as_tcp) : stream(make_socket()) {
    set_option(fd, SOL_SOCKET, SO_SNDBUF, 4096);  // so that sends come up short
    stream->adopt(Fd(fd), nullptr, as_tcp);
    stream->set_handler(*this);
  }

  std::size_t on_data(std::string_view bytes) override {
    heard += bytes;
    if (closes_at_once) stream.reset();
    return bytes.size();
  }
  void on_end() override { ended = true; }
  void on_error(std::error_code) override { ended = true; }

  Owned<Socket> stream;
  std::string heard;
  bool ended = false;
  bool closes_at_once = false;
};

std::array<int, 2> socket_pair() {
  std::array<int, 2> fds{};
  REQUIRE(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds.data()) == 0);
  return fds;
}

struct Pair {
  explicit Pair(bool as_tcp = true) : near(fds[0], as_tcp), far(fds[1], as_tcp) {}

  std::array<int, 2> fds = socket_pair();
  End near;
  End far;
};

// Runs `scenario`, which returns a condition to wait for, on each engine that works here.
void on_each_engine(const std::function<std::function<bool()>(std::list<Pair>&)>& scenario) {
  for (const auto make : {+[] { return make_epoll_loop(); }, make_uring_loop}) {
    std::unique_ptr<Loop> loop;
    try {
      loop = make();
    } catch (const std::system_error& error) {
      MESSAGE("io_uring is not available: ", error.what());
      continue;
    }
    std::list<Pair> pairs;
    const auto done = scenario(pairs);
    const Time deadline = now() + 20s;
    Timer poll([&] { done() || now() > deadline ? loop->stop() : poll.expire_in(1ms); });
    poll.expire_in(1ms);
    loop->run();
    CHECK(now() <= deadline);
  }
}

std::string pattern(std::size_t size) {
  std::string text;
  for (int i = 0; text.size() < size; ++i) text += std::to_string(i);
  return text;
}

TEST_CASE("more senders than receive buffers, with short sends, lose nothing") {
  on_each_engine([](std::list<Pair>& pairs) {
    const std::string sent = pattern(100'000);
    pairs.resize(400);
    for (Pair& pair : pairs) {
      pair.near.stream->write(sent);
      pair.near.stream->shutdown();
    }
    return [&pairs, sent] {
      return std::ranges::all_of(pairs,
                                 [&](const Pair& pair) { return pair.far.ended && pair.far.heard == sent; });
    };
  });
}

TEST_CASE("a paused stream delivers nothing and pushes back, and then catches up") {
  on_each_engine([](std::list<Pair>& pairs) {
    Pair& pair = pairs.emplace_back();
    pair.far.stream->pause();
    pair.near.stream->write(pattern(2'000'000));
    return [&pair, sent = pattern(2'000'000), turns = 0]() mutable {
      if (++turns == 50) {
        CHECK((pair.far.heard.empty() && pair.near.stream->backlog() > 1'900'000));
        pair.far.stream->resume();
      }
      return turns > 50 && pair.far.heard == sent;
    };
  });
}

TEST_CASE("a stream can close from its own callback, with a send and a receive in flight") {
  on_each_engine([](std::list<Pair>& pairs) {
    pairs.resize(20);
    for (Pair& pair : pairs) {
      pair.far.closes_at_once = true;
      for (const End* end : {&pair.near, &pair.far}) end->stream->write(pattern(200'000));
    }
    return [&pairs] {
      return std::ranges::all_of(pairs, [](const Pair& pair) { return pair.near.ended && !pair.far.stream; });
    };
  });
}

TEST_CASE("an end that arrives with the last bytes is seen") {
  on_each_engine([](std::list<Pair>& pairs) {
    Pair& pair = pairs.emplace_back();
    REQUIRE(::send(pair.fds[0], "bye", 3, 0) == 3);
    ::shutdown(pair.fds[0], SHUT_WR);
    return [&pair] { return pair.far.ended && pair.far.heard == "bye"; };
  });
}

TEST_CASE("a Unix socket is read past a message that carries a descriptor") {
  on_each_engine([](std::list<Pair>& pairs) {
    Pair& pair = pairs.emplace_back(false);
    const cmsghdr head{CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> notes{};  // which passes descriptor 0
    std::memcpy(notes.data(), &head, sizeof head);
    std::string first = "one";
    iovec part{first.data(), first.size()};
    const msghdr message{nullptr, 0, &part, 1, notes.data(), notes.size(), 0};
    REQUIRE(::sendmsg(pair.fds[0], &message, 0) == 3);
    REQUIRE(::send(pair.fds[0], "two", 3, 0) == 3);
    return [&pair] { return pair.far.heard == "onetwo"; };
  });
}

TEST_CASE("a closed socket that a copy keeps open does not disturb the one that takes its place") {
  on_each_engine([](std::list<Pair>& pairs) {
    pairs.emplace_back();
    return [&pairs, copy = std::make_shared<Fd>(), turns = 0]() mutable {
      Pair& old = pairs.front();
      if (++turns == 2) {
        *copy = Fd(::dup(old.fds[1]));
        old.far.stream.reset();
      }
      if (turns == 4) pairs.emplace_back();
      if (turns == 6) old.near.stream.reset();
      if (turns == 8) pairs.back().near.stream->write("hello");
      CHECK_FALSE(pairs.back().far.ended);
      return pairs.back().far.heard == "hello";
    };
  });
}

struct Door final : Acceptor::Handler {
  void on_accept(Fd, const IpPort& peer) override { accepted += peer.port != 0 ? 1 : 0; }

  void knock() {
    const SocketAddress address = SocketAddress::local_of(listener.get());
    REQUIRE(::connect(callers.emplace_back(::socket(AF_INET, SOCK_STREAM, 0)).get(), address.get(),
                      address.size) == 0);
    if (callers.size() % 3 != 0) return;
    const linger reset{1, 0};
    ::setsockopt(callers.back().get(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
    callers.back() = {};
  }

  Fd listener = listen_on(Address::of({Ip::from_v4("\x7F\0\0\x01"), 0}), Transport::stream);
  std::optional<Acceptor> acceptor{std::in_place, listener.get(), *this};
  std::vector<Fd> callers;
  std::size_t accepted = 0;
};

TEST_CASE(
    "an acceptor that finishes has taken every connection, with the address even of one that was reset") {
  for (const std::size_t rounds : {1, 2, 5}) {
    on_each_engine([=](std::list<Pair>&) {
      return [=, door = std::make_shared<Door>()] {
        if (door->accepted < door->callers.size()) return false;
        for (int i = 0; i < 10; ++i) door->knock();
        if (door->callers.size() < 10 * rounds || !door->acceptor) return false;
        door->acceptor->finish();
        door->acceptor.reset();
        CHECK(door->accepted == 10 * rounds);
        return true;
      };
    });
  }
}

}  // namespace
}  // namespace ringway::net
