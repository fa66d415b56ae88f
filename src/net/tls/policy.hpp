// The versions and ciphers that a connection may use: those that both Ringway and the system's OpenSSL
// configuration allow.
#pragma once

#include <openssl/ssl.h>

#include "net/tls/handles.hpp"

namespace ringway::net {

/// Throws Invalid if the two leave nothing.
OpenSsl<SSL_CTX> make_context(const SSL_METHOD* method);

}  // namespace ringway::net
