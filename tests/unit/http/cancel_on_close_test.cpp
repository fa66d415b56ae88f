#include <doctest/doctest.h>

#include "fakes.hpp"
#include "http/server.hpp"

namespace ringway::http {
namespace {

// One request with a body of four bytes, which its listener has paused after the first two.
struct Rig final : Service, Channel::Listener {
  Rig() { client.say("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\nab"); }
  ~Rig() { connection->close(); }

  void serve(ChannelPtr served, Head&) override {
    channel = std::move(served);
    channel->set_listener(*this);
  }
  const ServerOptions& options() const override { return defaults; }
  void on_closed() override {}

  void on_data(std::string_view bytes) override {
    body += bytes;
    if (body == "ab") channel->pause();
  }
  void on_end(const Fields&) override {}
  void on_failure(const Failure&) override { channel.reset(); }

  fake::Loop loop;
  fake::Peer client;
  ServerOptions defaults;
  std::unique_ptr<ServerConnection> connection = serve_http1(client.connect(), *this);
  ChannelPtr channel;
  std::string body;
};

TEST_CASE("a close is seen behind a paused body, which stays paused") {
  Rig rig;
  rig.channel->set_cancel_on_close(true);
  rig.client.say("cd");
  CHECK(rig.channel);
  rig.client.hang_up();
  CHECK(!rig.channel);
  CHECK(rig.body == "ab");
}

TEST_CASE("a close that came earlier cancels, but not inside the call") {
  Rig rig;
  rig.channel->resume();
  rig.client.say("cd");
  rig.client.hang_up();
  REQUIRE(rig.channel);
  rig.channel->set_cancel_on_close(true);
  CHECK(rig.channel);
  rig.loop.run();
  CHECK(!rig.channel);
}

TEST_CASE("once cancelling is off again, a half-close loses nothing that was read ahead") {
  Rig rig;
  rig.channel->set_cancel_on_close(true);
  rig.client.say("cd");
  rig.channel->set_cancel_on_close(false);
  rig.client.hang_up();
  REQUIRE(rig.channel);
  rig.channel->resume();
  rig.loop.run();
  CHECK(rig.channel);
  CHECK(rig.body == "abcd");
}

}  // namespace
}  // namespace ringway::http
