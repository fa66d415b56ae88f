#include "net/tls/context.hpp"

#include <algorithm>

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "base/text.hpp"
#include "net/tls/pem.hpp"
#include "net/tls/policy.hpp"
#include "net/tls/stream.hpp"
#include "net/tls/tickets.hpp"

namespace ringway::net {
namespace {

// A request for a certificate has room for 64 KiB of names. Without any, a client sends what it has.
constexpr int most_bytes_of_names = 60'000;

std::string digest_of(const X509* certificate) {
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  X509_digest(certificate, EVP_sha256(), reinterpret_cast<unsigned char*>(digest.data()), nullptr);
  return digest;
}

int choose_protocol(SSL*, const unsigned char** chosen, unsigned char* chosen_size,
                    const unsigned char* offered, unsigned offered_size, void* protocols) {
  const std::string& ours = *static_cast<const std::string*>(protocols);
  const int outcome = SSL_select_next_proto(const_cast<unsigned char**>(chosen), chosen_size,
                                            reinterpret_cast<const unsigned char*>(ours.data()),
                                            static_cast<unsigned>(ours.size()), offered, offered_size);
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

Identity::Identity(const Certificate& files)
    : file(files.cert), chain(PemFile(files.cert).certificates()), key(PemFile(files.key).private_key()) {
  if (X509_check_private_key(chain.front().get(), key.get()) != 1) {
    refuse(files.key, "does not match the certificate " + files.cert.path);
  }
}

std::chrono::sys_seconds Identity::expiry() const {
  return expiry_of(chain.front().get());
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
      session_scope_(scope),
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
  offer(offers_http ? std::vector<std::string>{"h2", "http/1.1", "http/1.0"} : settings.alpn);
  if (settings.only_1_3) SSL_CTX_set_min_proto_version(get(), TLS1_3_VERSION);
  if (settings.client_ca) demand_certificates_from(*settings.client_ca);
  resume_by_tickets(get(), session_scope_);
}

void TlsServerContext::offer(const std::vector<std::string>& protocols) {
  for (const std::string& name : protocols) (protocols_ += static_cast<char>(name.size())) += name;
  if (!protocols.empty()) SSL_CTX_set_alpn_select_cb(get(), choose_protocol, &protocols_);
}

void TlsServerContext::demand_certificates_from(const File& authorities) {
  authorities_ = Authorities::in_file(authorities);
  session_scope_ += authorities_->digest;
  SSL_CTX_set1_cert_store(get(), authorities_->store.get());
  SSL_CTX_set_verify(get(), SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  int bytes_of_names = 0;
  for (const auto& authority : authorities_->certificates)
    bytes_of_names += 2 + i2d_X509_NAME(X509_get_subject_name(authority.get()), nullptr);
  if (bytes_of_names > most_bytes_of_names) return;
  for (const auto& authority : authorities_->certificates) SSL_CTX_add_client_CA(get(), authority.get());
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
  if (settings.verify) {
    authorities_ = settings.ca ? Authorities::in_file(*settings.ca) : Authorities::of_system();
    digest_ += authorities_->digest;
    SSL_CTX_set1_cert_store(get(), authorities_->store.get());
    SSL_CTX_set_verify(get(), SSL_VERIFY_PEER, nullptr);
  }
  if (settings.certificate) {
    const Identity& identity = identities_.emplace_back(*settings.certificate);
    identity.use_in(get());
    for (const auto& link : identity.chain) digest_ += digest_of(link.get());
  }
  SSL_CTX_set_session_cache_mode(get(), SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL);
  SSL_CTX_sess_set_new_cb(get(), TlsStream::remember_session);
  SSL_CTX_set_cert_cb(get(), TlsStream::note_certificate_request, nullptr);
}

}  // namespace ringway::net
