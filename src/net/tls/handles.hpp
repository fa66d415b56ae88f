// Ownership of OpenSSL's objects.
#pragma once

#include <memory>

#include <openssl/types.h>

namespace ringway::net {

struct FreeOpenSsl {
  void operator()(SSL_CTX* context) const;
  void operator()(SSL* connection) const;
  void operator()(X509* certificate) const;
  void operator()(X509_STORE* store) const;
  void operator()(EVP_PKEY* key) const;
  void operator()(BIO* source) const;
};

template <class Object>
using OpenSsl = std::unique_ptr<Object, FreeOpenSsl>;

}  // namespace ringway::net
