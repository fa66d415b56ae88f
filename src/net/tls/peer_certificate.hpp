// Who the other end of a TLS connection has proved to be.
#pragma once

#include <memory>
#include <string>

struct ssl_st;

namespace ringway::net {

struct PeerCertificate {
  std::string subject;      // as in RFC 2253
  std::string fingerprint;  // SHA-256, in lower-case hexadecimal

  /// Null if the peer showed none.
  static std::unique_ptr<const PeerCertificate> of(const ssl_st* connection);
};

}  // namespace ringway::net
