#include "net/tls/handles.hpp"

#include <openssl/ssl.h>

namespace ringway::net {

// clang-format off
void FreeOpenSsl::operator()(SSL_CTX* context) const { SSL_CTX_free(context); }
void FreeOpenSsl::operator()(SSL* connection) const { SSL_free(connection); }
void FreeOpenSsl::operator()(X509* certificate) const { X509_free(certificate); }
void FreeOpenSsl::operator()(X509_STORE* store) const { X509_STORE_free(store); }
void FreeOpenSsl::operator()(EVP_PKEY* key) const { EVP_PKEY_free(key); }
void FreeOpenSsl::operator()(BIO* source) const { BIO_free(source); }
// clang-format on

}  // namespace ringway::net
