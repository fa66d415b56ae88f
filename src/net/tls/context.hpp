// Certificates and TLS settings, loaded once and shared by all workers.
#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <system_error>
#include <vector>

#include "net/tls/authorities.hpp"
#include "net/tls/options.hpp"

namespace ringway::net {

/// A certificate with its chain and its key.
struct Identity {
  /// Throws Invalid, naming the file.
  explicit Identity(const Certificate& files);

  std::chrono::sys_seconds expiry() const;
  /// In lower case, wildcards included.
  std::vector<std::string> names() const;
  /// Returns whether OpenSSL accepted it.
  bool use_in(SSL* connection) const;
  void use_in(SSL_CTX* context) const;

  File file;
  std::vector<OpenSsl<X509>> chain;  // the leaf first
  OpenSsl<EVP_PKEY> key;
};

class TlsServerContext {
 public:
  /// Sessions resume only where `scope`, the client CA and the server name are the same. Throws Invalid.
  TlsServerContext(const ServerTls& settings, const std::string& scope, bool offers_http);
  TlsServerContext(const TlsServerContext&) = delete;

  SSL_CTX* get() const { return context_.get(); }
  std::span<const Identity> identities() const { return identities_; }

 private:
  using Group = std::vector<const Identity*>;  // for one name: perhaps RSA beside ECDSA

  bool choose_certificates(SSL* connection) const;
  void offer(const std::vector<std::string>& protocols);
  void demand_certificates_from(const File& authorities);

  std::vector<Identity> identities_;
  std::map<std::string, Group, std::less<>> by_name_;
  Group fallback_;
  std::shared_ptr<const Authorities> authorities_;
  std::string session_scope_;
  std::string protocols_;  // as ALPN writes them
  OpenSsl<SSL_CTX> context_;
};

class TlsClientContext {
 public:
  /// Throws Invalid.
  explicit TlsClientContext(const ClientTls& settings);

  SSL_CTX* get() const { return context_.get(); }
  std::span<const Identity> identities() const { return identities_; }
  /// Equal for contexts that trust and present the same, so that connections can outlive a reload.
  const std::string& digest() const { return digest_; }

 private:
  std::vector<Identity> identities_;
  std::shared_ptr<const Authorities> authorities_;
  OpenSsl<SSL_CTX> context_;
  std::string digest_;
};

}  // namespace ringway::net
