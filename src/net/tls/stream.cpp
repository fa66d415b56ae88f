#include "net/tls/stream.hpp"

#include <utility>

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "net/tls/tickets.hpp"

namespace ringway::net {
namespace {

// OpenSSL answers each attempt to renegotiate with an alert, which a peer need never read.
constexpr std::uint32_t most_provoked = 4096;

// How far to read ahead of a paused handler, for the rest of a message that holds up writing.
constexpr std::size_t most_read_ahead = std::size_t{256} * 1024;

// OpenSSL keeps one queue of errors for each thread, and takes whatever is in it for the cause of the next
// call that does not succeed, on any connection. Looking is cheaper than clearing.
void forget_errors() {
  if (ERR_peek_error() != 0) ERR_clear_error();
}

class TlsCategory final : public std::error_category {
  const char* name() const noexcept override { return "tls"; }
  std::string message(int code) const override {
    const char* reason = ERR_reason_error_string(static_cast<unsigned long>(code));
    return std::string("TLS: ") + (reason != nullptr ? reason : "protocol error");
  }
};

class CertificateCategory final : public std::error_category {
  const char* name() const noexcept override { return "certificate"; }
  std::string message(int code) const override {
    return std::string("certificate: ") + X509_verify_cert_error_string(code);
  }
};

}  // namespace

const std::error_category& tls_category() {
  static const TlsCategory category;
  return category;
}

const std::error_category& certificate_category() {
  static const CertificateCategory category;
  return category;
}

const BIO_METHOD* TlsStream::bridge() {
  static const BIO_METHOD* const method = [] {
    BIO_METHOD* made = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "ringway stream");
    BIO_meth_set_read_ex(made, [](BIO* bio, char* out, std::size_t room, std::size_t* size) {
      std::string_view& incoming = static_cast<TlsStream*>(BIO_get_data(bio))->incoming_;
      *size = incoming.copy(out, room);
      incoming.remove_prefix(*size);
      BIO_clear_retry_flags(bio);
      if (*size == 0) BIO_set_retry_read(bio);
      return *size > 0 ? 1 : 0;
    });
    BIO_meth_set_write_ex(made, [](BIO* bio, const char* bytes, std::size_t size, std::size_t* written) {
      static_cast<TlsStream*>(BIO_get_data(bio))->below_->write({bytes, size});
      *written = size;
      return 1;
    });
    BIO_meth_set_ctrl(made,
                      [](BIO*, int command, long, void*) { return command == BIO_CTRL_FLUSH ? 1L : 0L; });
    return made;
  }();
  return method;
}

TlsStream::TlsStream(StreamPtr below, SSL_CTX* context) : below_(std::move(below)), ssl_(SSL_new(context)) {
  BIO* bio = ssl_ ? BIO_new(bridge()) : nullptr;
  if (bio == nullptr) throw std::bad_alloc();
  BIO_set_data(bio, this);
  BIO_set_init(bio, 1);
  SSL_set_bio(ssl_.get(), bio, bio);
  below_->set_handler(*this);
}

TlsStream::TlsStream(StreamPtr below, std::shared_ptr<const TlsServerContext> context)
    : TlsStream(std::move(below), context->get()) {
  server_context_ = std::move(context);
  SSL_set_accept_state(ssl_.get());
}

TlsStream::TlsStream(StreamPtr below, std::shared_ptr<TlsPeer> peer, Time deadline)
    : TlsStream(std::move(below), peer->context->get()) {
  peer_ = std::move(peer);
  SSL* ssl = ssl_.get();
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), peer_->name.c_str()) != 1) {
    SSL_set_tlsext_host_name(ssl, peer_->name.c_str());
    SSL_set1_host(ssl, peer_->name.c_str());
  }
  if (!peer_->alpn.empty()) {
    const std::string offer = static_cast<char>(peer_->alpn.size()) + peer_->alpn;
    SSL_set_alpn_protos(ssl, reinterpret_cast<const unsigned char*>(offer.data()),
                        static_cast<unsigned>(offer.size()));
  }
  if (peer_->session && !has_expired(peer_->session.get())) SSL_set_session(ssl, peer_->session.get());
  SSL_set_connect_state(ssl);
  SSL_do_handshake(ssl);
  forget_errors();
  handshake_patience_ =
      std::make_unique<Patience>([this] { on_error(std::make_error_code(std::errc::timed_out)); });
  handshake_patience_->start(deadline - now());
}

TlsStream& TlsStream::of(const SSL* connection) {
  return *static_cast<TlsStream*>(BIO_get_data(SSL_get_rbio(connection)));
}

int TlsStream::remember_session(SSL* connection, SSL_SESSION* session) {
  TlsStream& self = of(connection);
  self.awaits_verdict_ = false;
  // A copy, because OpenSSL spoils a connection's own session when it is not shut down in order.
  if (note_expiry(connection, session)) self.peer_->session.reset(SSL_SESSION_dup(session), SSL_SESSION_free);
  return 0;
}

std::string_view TlsStream::chosen_protocol() const {
  const unsigned char* name = nullptr;
  unsigned size = 0;
  SSL_get0_alpn_selected(ssl_.get(), &name, &size);
  return {reinterpret_cast<const char*>(name), size};
}

int TlsStream::note_certificate_request(SSL* connection, void*) {
  of(connection).awaits_verdict_ = SSL_version(connection) == TLS1_3_VERSION;
  return 1;
}

std::string_view TlsStream::server_name() const {
  const char* name = SSL_get_servername(ssl_.get(), TLSEXT_NAMETYPE_host_name);
  return name != nullptr ? name : "";
}

std::size_t TlsStream::on_data(std::string_view bytes) {
  incoming_ = bytes;
  if (!established_) shake_hands();
  const bool awaited_verdict = awaits_verdict_;
  if (established_) decrypt();
  incoming_ = {};
  if (handler() == nullptr) return bytes.size();
  if (has_output()) run_this_turn();
  if (awaited_verdict && !awaits_verdict_ && backlog() == 0) on_writable();
  return bytes.size();
}

void TlsStream::shake_hands() {
  if (input_ended()) return;
  forget_errors();
  const int result = SSL_do_handshake(ssl_.get());
  if (result != 1) {
    if (SSL_get_error(ssl_.get(), result) != SSL_ERROR_WANT_READ) on_error(take_error());
    return;
  }
  established_ = true;
  handshake_patience_.reset();
  run_this_turn();
  if (handler() != nullptr) handler()->on_writable();
}

void TlsStream::decrypt() {
  auto& buffer = thread_buffer<TlsStream, std::size_t{80} * 1024>();
  int status = SSL_ERROR_NONE;
  std::error_code error;
  const auto has_input = [&] {
    return status == SSL_ERROR_NONE && (!incoming_.empty() || SSL_has_pending(ssl_.get()) == 1);
  };
  while (handler() != nullptr && !input_ended() && has_input()) {
    const std::uint64_t written = BIO_number_written(SSL_get_wbio(ssl_.get()));
    std::size_t filled = 0;
    forget_errors();
    while (filled < buffer.size() && has_input()) {
      std::size_t size = 0;
      if (SSL_read_ex(ssl_.get(), &buffer[filled], buffer.size() - filled, &size) != 1)
        status = SSL_get_error(ssl_.get(), 0);
      filled += size;
    }
    provoked_ += static_cast<std::uint32_t>(BIO_number_written(SSL_get_wbio(ssl_.get())) - written);
    if (provoked_ > most_provoked) status = SSL_ERROR_SSL;
    // Before the handler runs, which may use OpenSSL for another connection.
    if (status != SSL_ERROR_NONE && status != SSL_ERROR_WANT_READ && status != SSL_ERROR_ZERO_RETURN)
      error = take_error();
    if (filled > 0 || status == SSL_ERROR_ZERO_RETURN) awaits_verdict_ = false;
    if (filled > 0) deliver({buffer.data(), filled});
  }
  if (error) return on_error(error);
  if (status == SSL_ERROR_ZERO_RETURN) deliver_end();
}

std::error_code TlsStream::take_error() {
  may_notify_ = false;
  const long verdict = SSL_get_verify_result(ssl_.get());
  const unsigned long reason = ERR_peek_last_error();
  ERR_clear_error();
  if (ERR_GET_REASON(reason) == SSL_R_CERTIFICATE_VERIFY_FAILED && verdict != X509_V_OK)
    return {static_cast<int>(verdict), certificate_category()};
  return {reason != 0 ? static_cast<int>(reason) : 1, tls_category()};
}

void TlsStream::on_end() {
  // Many peers close without a close_notify, so only an end in the middle of a record counts as a cut.
  const bool mid_record =
      SSL_has_pending(ssl_.get()) == 1 || std::string_view(SSL_rstate_string(ssl_.get())) == "RB";
  if (!established_ || mid_record || is_held_up())
    return on_error(std::make_error_code(std::errc::connection_aborted));
  deliver_end();
}

void TlsStream::on_error(std::error_code error) {
  may_notify_ = false;
  if (handshake_patience_) handshake_patience_->cancel();
  if (!established_ && handler() != nullptr) resume();
  if (handler() != nullptr && has_output()) run_this_turn();
  deliver_end(error);
}

void TlsStream::on_writable() {
  if (established_ && plain_.empty() && handler() != nullptr) handler()->on_writable();
}

void TlsStream::on_send_failed(std::error_code error) {
  may_notify_ = false;
  if (established_ && handler() != nullptr) handler()->on_send_failed(error);
}

void TlsStream::write(std::string_view bytes) {
  plain_.append(bytes);
  run_this_turn();
}

void TlsStream::shutdown() {
  shutdown_due_ = true;
  run_this_turn();
}

void TlsStream::abort() {
  may_notify_ = false;
  below_->abort();
}

// A message after the handshake, such as a KeyUpdate or a ticket, may span records. OpenSSL writes nothing
// until it has the whole of it.
bool TlsStream::is_held_up() const {
  return may_notify_ && !input_ended() && SSL_in_init(ssl_.get()) == 1;
}

void TlsStream::work() {
  if (!established_) return;
  const std::error_code error = encrypt();
  const bool held_up = has_output() && is_held_up();
  if (!held_up && std::exchange(shutdown_due_, false)) {
    if (std::exchange(may_notify_, false)) SSL_shutdown(ssl_.get());
    forget_errors();
    below_->shutdown();
  }
  // After a close_notify there is nothing more to read, but the socket's end must still be seen.
  if (wants_input() || input_ended() || (held_up && held_size() < most_read_ahead)) {
    below_->resume();
  } else {
    below_->pause();
  }
  if (error) on_send_failed(error);
}

std::error_code TlsStream::encrypt() {
  if (!plain_.empty() && (SSL_get_shutdown(ssl_.get()) & SSL_SENT_SHUTDOWN) != 0) plain_.clear();
  while (!plain_.empty() && !is_held_up()) {
    const std::string_view record = plain_.front();
    std::size_t written = 0;
    if (SSL_write_ex(ssl_.get(), record.data(), record.size(), &written) != 1) {
      plain_.clear();
      return take_error();
    }
    plain_.drop(record.size());
  }
  return {};
}

void TlsStream::close() {
  // Output that is lost must not be followed by an orderly end.
  if (established_ && (encrypt() || !plain_.empty())) abort();
  if (established_ && may_notify_) SSL_shutdown(ssl_.get());
  forget_errors();
  if (handshake_patience_) handshake_patience_->cancel();
  below_.reset();
  retire();
}

}  // namespace ringway::net
