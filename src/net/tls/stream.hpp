// TLS over another stream. OpenSSL reads the bytes where they arrived and writes straight to the
// stream below, so an idle connection holds no buffer.
#pragma once

#include <memory>
#include <string>

#include <openssl/bio.h>

#include "net/stream/byte_queue.hpp"
#include "net/stream/stream.hpp"
#include "net/tls/context.hpp"
#include "net/tls/peer_certificate.hpp"

struct ssl_session_st;

namespace ringway::net {

/// Errors of the protocol, and of verifying a certificate.
const std::error_category& tls_category();
const std::error_category& certificate_category();

/// A server as one thread's connections see it.
struct TlsPeer {
  std::shared_ptr<const TlsClientContext> context;
  std::string name;  // a host name or an IP address, which its certificate must hold
  std::string alpn;  // the one protocol to offer, if any
  std::shared_ptr<ssl_session_st> session = {};
};

class TlsStream final : public Stream, private Stream::Handler {
 public:
  TlsStream(StreamPtr below, std::shared_ptr<const TlsServerContext> context);
  /// Fails with a timeout unless the handshake is done by `deadline`.
  TlsStream(StreamPtr below, std::shared_ptr<TlsPeer> peer, Time deadline);

  std::string_view server_name() const;
  /// By ALPN. Empty if none was.
  std::string_view chosen_protocol() const;
  /// Under TLS 1.3 a client's handshake is over before the server has judged its certificate. A refusal comes
  /// as an error. Acceptance shows when anything else comes, and on_writable() is then called again.
  bool awaits_verdict() const { return awaits_verdict_; }
  std::unique_ptr<const PeerCertificate> peer_certificate() const { return PeerCertificate::of(ssl_.get()); }

  void write(std::string_view bytes) override;
  void shutdown() override;
  void abort() override;
  void probe_when_silent() override { below_->probe_when_silent(); }

  bool established() const override { return established_; }
  std::size_t backlog() const override { return plain_.size() + below_->backlog(); }
  bool congested() const override {
    return !established_ || backlog() >= congestion_mark || below_->congested();
  }
  std::uint64_t sent_total() const override { return below_->sent_total(); }
  Time last_sent() const override { return below_->last_sent(); }

  /// OpenSSL's callbacks to a client.
  static int remember_session(SSL* connection, ssl_session_st* session);
  static int note_certificate_request(SSL* connection, void* unused);

 private:
  TlsStream(StreamPtr below, SSL_CTX* context);
  static const BIO_METHOD* bridge();
  static TlsStream& of(const SSL* connection);

  std::size_t on_data(std::string_view bytes) override;
  void on_end() override;
  void on_error(std::error_code error) override;
  void on_writable() override;
  void on_send_failed(std::error_code error) override;
  void work() override;
  void close() override;

  void shake_hands();
  void decrypt();
  std::error_code encrypt();
  bool has_output() const { return !plain_.empty() || shutdown_due_; }
  bool is_held_up() const;
  std::error_code take_error();

  StreamPtr below_;
  OpenSsl<SSL> ssl_;
  std::shared_ptr<const TlsServerContext> server_context_;
  std::shared_ptr<TlsPeer> peer_;
  std::unique_ptr<Patience> handshake_patience_;
  std::string_view incoming_;  // only during on_data
  ByteQueue plain_;
  std::uint32_t provoked_ = 0;  // bytes that reading has made OpenSSL write
  bool established_ = false;
  bool awaits_verdict_ = false;
  bool shutdown_due_ = false;
  bool may_notify_ = true;
};

}  // namespace ringway::net
