#include <doctest/doctest.h>
#include <openssl/ssl.h>

#include "fakes.hpp"
#include "net/tls/stream.hpp"

namespace ringway::net {
namespace {

// A TLS 1.2 server on memory, with a certificate that it signed itself.
struct Server {
  Server() {
    const OpenSsl<EVP_PKEY> key(EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256"));
    const OpenSsl<X509> certificate(X509_new());
    X509_gmtime_adj(X509_getm_notBefore(certificate.get()), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate.get()), 3600);
    X509_set_pubkey(certificate.get(), key.get());
    X509_sign(certificate.get(), key.get(), EVP_sha256());
    REQUIRE(SSL_use_cert_and_key(ssl.get(), certificate.get(), key.get(), nullptr, 1) == 1);
    SSL_set_max_proto_version(ssl.get(), TLS1_2_VERSION);
    SSL_set_bio(ssl.get(), BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    SSL_set_accept_state(ssl.get());
  }

  void listen() {
    BIO_write(SSL_get_rbio(ssl.get()), wire.heard.data(), static_cast<int>(wire.heard.size()));
    wire.heard.clear();
  }

  void speak() const {
    SSL_do_handshake(ssl.get());
    std::string bytes(BIO_ctrl_pending(SSL_get_wbio(ssl.get())), '\0');
    BIO_read(SSL_get_wbio(ssl.get()), bytes.data(), static_cast<int>(bytes.size()));
    wire.say(bytes);
  }

  OpenSsl<SSL_CTX> context{SSL_CTX_new(TLS_server_method())};
  OpenSsl<SSL> ssl{SSL_new(context.get())};
  fake::Peer wire;
};

struct User final : Stream::Handler {
  std::size_t on_data(std::string_view bytes) override { return bytes.size(); }
  void on_end() override {}
  void on_error(std::error_code cause) override { error = cause; }

  std::error_code error;
};

TEST_CASE("a peer that keeps asking to renegotiate, and never reads the refusals, is dropped") {
  const fake::Loop loop;
  Server server;
  User user;
  const auto context = std::make_shared<TlsClientContext>(ClientTls{.verify = false});
  const StreamPtr stream(
      new TlsStream(server.wire.connect(), std::make_shared<TlsPeer>(TlsPeer{context, "a", ""}), now() + 1s));
  stream->set_handler(user);
  for (int flight = 0; flight < 2; ++flight) {
    server.listen();
    server.speak();
  }
  REQUIRE(stream->established());
  for (int i = 0; i < 1000; ++i) {
    SSL_renegotiate(server.ssl.get());
    server.speak();
  }
  CHECK(user.error.category() == tls_category());
  CHECK(server.wire.heard.size() < 5000);
}

}  // namespace
}  // namespace ringway::net
