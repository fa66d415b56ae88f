#include "net/tls/context.hpp"

#include <algorithm>
#include <cstring>

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "base/text.hpp"
#include "net/tls/stream.hpp"
#include "net/tls/tickets.hpp"

namespace ringway::net {
namespace {

[[noreturn]] void refuse(const File& file, std::string_view problem) {
  ERR_clear_error();
  throw Invalid({fmt::format("{}: {} {}", file.origin, file.path, problem)});
}

OpenSsl<BIO> open(const File& file) {
  OpenSsl<BIO> source(BIO_new_file(file.path.c_str(), "re"));
  if (!source) refuse(file, fmt::format("cannot be read: {}", std::strerror(errno)));
  return source;
}

int no_passphrase(char*, int, int, void*) {
  return -1;
}

std::vector<OpenSsl<X509>> read_certificates(const File& file) {
  const OpenSsl<BIO> source = open(file);
  std::vector<OpenSsl<X509>> found;
  while (X509* next = PEM_read_bio_X509(source.get(), nullptr, no_passphrase, nullptr))
    found.emplace_back(next);
  if (found.empty()) refuse(file, "holds no PEM certificate");
  if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE)
    refuse(file, "holds a damaged certificate");
  ERR_clear_error();
  return found;
}

std::string digest_of(const X509* certificate) {
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  X509_digest(certificate, EVP_sha256(), reinterpret_cast<unsigned char*>(digest.data()), nullptr);
  return digest;
}

// Returns a digest of what is now trusted.
std::string trust(SSL_CTX* context, const File& file, bool tell_clients) {
  std::string digests;
  for (const auto& authority : read_certificates(file)) {
    X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get());
    if (tell_clients) SSL_CTX_add_client_CA(context, authority.get());
    digests += digest_of(authority.get());
  }
  // The file may hold an intermediate authority without its root.
  X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
  return digests;
}

OpenSsl<SSL_CTX> make_context(const SSL_METHOD* method) {
  OpenSsl<SSL_CTX> context(SSL_CTX_new(method));
  if (!context) throw std::bad_alloc();
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_cipher_list(context.get(), "ECDHE+AES128+AESGCM:ECDHE+AESGCM:ECDHE+CHACHA20");
  SSL_CTX_set_ciphersuites(context.get(),
                           "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256");
  SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION |
                                         SSL_OP_CIPHER_SERVER_PREFERENCE | SSL_OP_PRIORITIZE_CHACHA);
  SSL_CTX_set_mode(context.get(), SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
  SSL_CTX_set_read_ahead(context.get(), 1);
  return context;
}

int choose_protocol(SSL*, const unsigned char** chosen, unsigned char* chosen_size,
                    const unsigned char* offered, unsigned offered_size, void*) {
  static constexpr std::string_view ours = "\x02h2\x08http/1.1\x08http/1.0";
  const int outcome = SSL_select_next_proto(const_cast<unsigned char**>(chosen), chosen_size,
                                            reinterpret_cast<const unsigned char*>(ours.data()), ours.size(),
                                            offered, offered_size);
  return outcome == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
}

// Calls use(leaf, key, rest of the chain).
template <class Use>
bool with_chain(const Identity& identity, Use use) {
  STACK_OF(X509)* rest = sk_X509_new_null();
  for (const auto& link : std::span(identity.chain).subspan(1)) sk_X509_push(rest, link.get());
  const bool accepted = use(identity.chain.front().get(), identity.key.get(), rest) == 1;
  sk_X509_free(rest);
  return accepted;
}

std::string text_of(const ASN1_STRING* string) {
  return text::lower({reinterpret_cast<const char*>(ASN1_STRING_get0_data(string)),
                      static_cast<std::size_t>(ASN1_STRING_length(string))});
}

}  // namespace

// clang-format off
void FreeOpenSsl::operator()(SSL_CTX* context) const { SSL_CTX_free(context); }
void FreeOpenSsl::operator()(SSL* connection) const { SSL_free(connection); }
void FreeOpenSsl::operator()(X509* certificate) const { X509_free(certificate); }
void FreeOpenSsl::operator()(EVP_PKEY* key) const { EVP_PKEY_free(key); }
void FreeOpenSsl::operator()(BIO* source) const { BIO_free(source); }
// clang-format on

Identity::Identity(const Certificate& files)
    : file(files.cert),
      chain(read_certificates(files.cert)),
      key(PEM_read_bio_PrivateKey(open(files.key).get(), nullptr, no_passphrase, nullptr)) {
  if (!key) refuse(files.key, "holds no PEM private key without a passphrase");
  if (X509_check_private_key(chain.front().get(), key.get()) != 1) {
    refuse(files.key, "does not match the certificate " + files.cert.path);
  }
}

std::chrono::sys_seconds Identity::expiry() const {
  std::tm end{};
  ASN1_TIME_to_tm(X509_get0_notAfter(chain.front().get()), &end);
  return std::chrono::sys_seconds(std::chrono::seconds(timegm(&end)));
}

std::vector<std::string> Identity::names() const {
  std::vector<std::string> found;
  auto* alternatives = static_cast<GENERAL_NAMES*>(
      X509_get_ext_d2i(chain.front().get(), NID_subject_alt_name, nullptr, nullptr));
  for (int i = 0; i < sk_GENERAL_NAME_num(alternatives); ++i) {
    const GENERAL_NAME* name = sk_GENERAL_NAME_value(alternatives, i);
    if (name->type == GEN_DNS) found.push_back(text_of(name->d.dNSName));
  }
  GENERAL_NAMES_free(alternatives);
  const X509_NAME* subject = X509_get_subject_name(chain.front().get());
  if (const int common = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
      found.empty() && common >= 0) {
    found.push_back(text_of(X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, common))));
  }
  return found;
}

bool Identity::use_in(SSL* connection) const {
  return with_chain(*this, [&](auto... parts) { return SSL_use_cert_and_key(connection, parts..., 1); });
}

void Identity::use_in(SSL_CTX* context) const {
  if (with_chain(*this, [&](auto... parts) { return SSL_CTX_use_cert_and_key(context, parts..., 1); }))
    return;
  const char* reason = ERR_reason_error_string(ERR_peek_last_error());
  refuse(file, fmt::format("cannot be used: {}", reason != nullptr ? reason : "OpenSSL refuses it"));
}

TlsServerContext::TlsServerContext(const ServerTls& settings, const std::string& scope, bool offers_http)
    : identities_(settings.certificates.begin(), settings.certificates.end()),
      context_(make_context(TLS_server_method())) {
  const OpenSsl<SSL_CTX> trial = make_context(TLS_server_method());
  // Of two certificates for one name and one kind of key, the later would replace the earlier.
  for (auto identity = identities_.rbegin(); identity != identities_.rend(); ++identity) {
    identity->use_in(trial.get());
    for (const std::string& name : identity->names()) by_name_[name].push_back(&*identity);
    if (identity->names() == identities_.front().names()) fallback_.push_back(&*identity);
  }
  for (const Identity* identity : fallback_) identity->use_in(get());
  SSL_CTX_set_cert_cb(
      get(),
      [](SSL* connection, void* self) {
        return static_cast<TlsServerContext*>(self)->choose_certificates(connection) ? 1 : 0;
      },
      this);
  // Unless the name is acknowledged, a resumed TLS 1.2 session does not remember it.
  int (*acknowledge)(SSL*, int*, void*) = [](SSL*, int*, void*) { return SSL_TLSEXT_ERR_OK; };
  SSL_CTX_set_tlsext_servername_callback(get(), acknowledge);
  if (offers_http) SSL_CTX_set_alpn_select_cb(get(), choose_protocol, nullptr);

  std::string session_scope = scope;
  if (settings.client_ca) {
    session_scope += trust(get(), *settings.client_ca, true);
    SSL_CTX_set_verify(get(), SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  }
  resume_by_tickets(get(), session_scope);
}

bool TlsServerContext::choose_certificates(SSL* connection) const {
  const char* asked = SSL_get_servername(connection, TLSEXT_NAMETYPE_host_name);
  if (asked == nullptr) return true;
  std::string name = text::lower(asked);
  if (name.ends_with('.')) name.pop_back();
  auto found = by_name_.find(name);
  if (found == by_name_.end()) found = by_name_.find(name.replace(0, name.find('.'), "*"));
  if (found == by_name_.end() || found->second == fallback_) return true;
  SSL_certs_clear(connection);
  return std::ranges::all_of(found->second,
                             [&](const Identity* identity) { return identity->use_in(connection); });
}

TlsClientContext::TlsClientContext(const ClientTls& settings) : context_(make_context(TLS_client_method())) {
  digest_ = fmt::format("{} {} ", settings.verify, settings.server_name.value_or(""));
  if (settings.verify) SSL_CTX_set_verify(get(), SSL_VERIFY_PEER, nullptr);
  if (settings.ca) {
    digest_ += trust(get(), *settings.ca, false);
  } else if (settings.verify) {
    SSL_CTX_set_default_verify_paths(get());
  }
  if (settings.certificate) {
    const Identity& identity = identities_.emplace_back(*settings.certificate);
    identity.use_in(get());
    digest_ += digest_of(identity.chain.front().get());
  }
  SSL_CTX_set_session_cache_mode(get(), SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL);
  SSL_CTX_sess_set_new_cb(get(), TlsStream::remember_session);
}

}  // namespace ringway::net
