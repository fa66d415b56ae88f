#include "net/tls/peer_certificate.hpp"

#include <array>
#include <span>

#include <fmt/format.h>
#include <openssl/ssl.h>
#include <openssl/x509.h>

namespace ringway::net {

std::unique_ptr<const PeerCertificate> PeerCertificate::of(const ssl_st* connection) {
  const X509* certificate = SSL_get0_peer_certificate(connection);
  if (certificate == nullptr) return nullptr;
  auto peer = std::make_unique<PeerCertificate>();

  const std::unique_ptr<BIO, decltype(&BIO_free)> memory(BIO_new(BIO_s_mem()), BIO_free);
  if (memory &&
      X509_NAME_print_ex(memory.get(), X509_get_subject_name(certificate), 0, XN_FLAG_RFC2253) > 0) {
    char* text = nullptr;
    const long size = BIO_get_mem_data(memory.get(), &text);
    peer->subject.assign(text, static_cast<std::size_t>(size));
  }

  std::array<unsigned char, EVP_MAX_MD_SIZE> digest{};
  unsigned size = 0;
  if (X509_digest(certificate, EVP_sha256(), digest.data(), &size) == 1)
    peer->fingerprint = fmt::format("{:02x}", fmt::join(std::span(digest).first(size), ""));
  return peer;
}

}  // namespace ringway::net
