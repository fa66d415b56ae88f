#include <doctest/doctest.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "fakes.hpp"
#include "net/tls/stream.hpp"

namespace ringway::net {
namespace {

// A server on memory, with a certificate that it signed itself.
struct Server {
  explicit Server(int version) {
    const OpenSsl<EVP_PKEY> key(EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256"));
    const OpenSsl<X509> certificate(X509_new());
    X509_gmtime_adj(X509_getm_notBefore(certificate.get()), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate.get()), 3600);
    X509_set_pubkey(certificate.get(), key.get());
    X509_sign(certificate.get(), key.get(), EVP_sha256());
    REQUIRE(SSL_use_cert_and_key(ssl.get(), certificate.get(), key.get(), nullptr, 1) == 1);
    SSL_set_max_proto_version(ssl.get(), version);
    SSL_set_bio(ssl.get(), BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    SSL_set_accept_state(ssl.get());
  }

  void listen() {
    BIO_write(SSL_get_rbio(ssl.get()), wire.heard.data(), static_cast<int>(wire.heard.size()));
    wire.heard.clear();
  }

  std::string output() const {
    SSL_do_handshake(ssl.get());
    std::string bytes(BIO_ctrl_pending(SSL_get_wbio(ssl.get())), '\0');
    BIO_read(SSL_get_wbio(ssl.get()), bytes.data(), static_cast<int>(bytes.size()));
    return bytes;
  }

  void speak() const { wire.say(output()); }

  std::string read() {
    listen();
    std::string text(100, '\0');
    text.resize(std::max(SSL_read(ssl.get(), text.data(), static_cast<int>(text.size())), 0));
    return text;
  }

  OpenSsl<SSL_CTX> context{SSL_CTX_new(TLS_server_method())};
  OpenSsl<SSL> ssl{SSL_new(context.get())};
  fake::Peer wire;
};

struct Connection final : Stream::Handler {
  explicit Connection(int version) : server(version) {
    const auto context = std::make_shared<TlsClientContext>(ClientTls{.verify = false});
    stream.reset(new TlsStream(server.wire.connect(), std::make_shared<TlsPeer>(TlsPeer{context, "a", ""}),
                               now() + 1s));
    stream->set_handler(*this);
    for (int flight = 0; flight < 2; ++flight) {
      server.listen();
      server.speak();
    }
    REQUIRE(stream->established());
  }

  std::size_t on_data(std::string_view bytes) override {
    received += bytes;
    return bytes.size();
  }
  void on_end() override {}
  void on_error(std::error_code cause) override { error = cause; }

  fake::Loop loop;
  Server server;
  StreamPtr stream;
  std::string received;
  std::error_code error;
};

TEST_CASE("a peer that keeps asking to renegotiate, and never reads the refusals, is dropped") {
  Connection client(TLS1_2_VERSION);
  for (int i = 0; i < 1000; ++i) {
    SSL_renegotiate(client.server.ssl.get());
    client.server.speak();
  }
  CHECK(client.error.category() == tls_category());
  CHECK(client.server.wire.heard.size() < 5000);
}

TEST_CASE("a peer may update its keys any number of times") {
  Connection client(TLS1_3_VERSION);
  for (int i = 0; i < 500; ++i) {
    SSL_key_update(client.server.ssl.get(), SSL_KEY_UPDATE_REQUESTED);
    client.server.speak();
  }
  client.stream->write("still here");
  client.loop.run();
  CHECK(client.server.read() == "still here");
}

TEST_CASE("an error that was left in the thread's queue ends no connection") {
  Connection client(TLS1_3_VERSION);
  SSL_write(client.server.ssl.get(), "hello", 5);
  for (const char byte : client.server.output()) {
    ERR_raise(ERR_LIB_SSL, SSL_R_SHUTDOWN_WHILE_IN_INIT);
    client.server.wire.say({&byte, 1});
  }
  CHECK_FALSE(client.error);
  CHECK(client.received == "hello");
}

TEST_CASE("output waits for the rest of a message that spans records") {
  Connection client(TLS1_3_VERSION);
  SSL* server = client.server.ssl.get();
  const std::string padding(2000, 'x');
  SSL_SESSION_set1_ticket_appdata(SSL_get_session(server), padding.data(), padding.size());
  SSL_set_max_send_fragment(server, 512);
  SSL_new_session_ticket(server);
  const std::string ticket = client.server.output();
  const std::size_t first_record = 5 + 512 + 1 + 16;
  client.server.wire.say(ticket.substr(0, first_record));
  client.stream->write("kept");
  client.stream->shutdown();

  SUBCASE("and then goes out, even while input is paused") {
    client.stream->pause();
    client.loop.run();
    REQUIRE(client.stream->backlog() == 4);
    client.server.wire.say(ticket.substr(first_record));
    CHECK(client.server.read() == "kept");
    CHECK(client.server.read().empty());
    CHECK(SSL_get_shutdown(server) == SSL_RECEIVED_SHUTDOWN);
    CHECK_FALSE(client.error);
  }
  SUBCASE("and fails if that never comes") {
    client.server.wire.hang_up();
    CHECK(client.error);
    CHECK(client.server.read().empty());
    CHECK(SSL_get_shutdown(server) == 0);
  }
  SUBCASE("and leaves no error behind if it is closed meanwhile") {
    client.stream.reset();
    CHECK(ERR_peek_error() == 0);
  }
}

}  // namespace
}  // namespace ringway::net
