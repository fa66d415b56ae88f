#include "net/tls/policy.hpp"

#include <algorithm>
#include <array>
#include <set>
#include <span>
#include <string>
#include <string_view>

#include "base/file.hpp"

namespace ringway::net {
namespace {

// Each in order of preference.
constexpr std::array<std::string_view, 6> ciphers_of_1_2{
    "ECDHE-ECDSA-AES128-GCM-SHA256", "ECDHE-RSA-AES128-GCM-SHA256",   "ECDHE-ECDSA-AES256-GCM-SHA384",
    "ECDHE-RSA-AES256-GCM-SHA384",   "ECDHE-ECDSA-CHACHA20-POLY1305", "ECDHE-RSA-CHACHA20-POLY1305"};
constexpr std::array<std::string_view, 3> ciphers_of_1_3{"TLS_AES_128_GCM_SHA256", "TLS_AES_256_GCM_SHA384",
                                                         "TLS_CHACHA20_POLY1305_SHA256"};

// Those of `wanted` that the context has, as a list for OpenSSL.
std::string allowed_of(std::span<const std::string_view> wanted, const SSL_CTX* context) {
  std::set<std::string_view> allowed;
  const STACK_OF(SSL_CIPHER)* ciphers = SSL_CTX_get_ciphers(context);
  for (int i = 0; i < sk_SSL_CIPHER_num(ciphers); ++i)
    allowed.insert(SSL_CIPHER_get_name(sk_SSL_CIPHER_value(ciphers, i)));
  std::string list;
  for (const std::string_view name : wanted) {
    if (allowed.contains(name)) (list += list.empty() ? "" : ":") += name;
  }
  return list;
}

// A new context has the system's settings, which this only ever narrows.
void narrow(SSL_CTX* context) {
  const std::string of_1_2 = allowed_of(ciphers_of_1_2, context);
  const std::string of_1_3 = allowed_of(ciphers_of_1_3, context);
  const long least = std::max<long>(SSL_CTX_get_min_proto_version(context),
                                    of_1_2.empty() ? TLS1_3_VERSION : TLS1_2_VERSION);
  long most = of_1_3.empty() ? TLS1_2_VERSION : TLS1_3_VERSION;
  if (const long limit = SSL_CTX_get_max_proto_version(context); limit != 0) most = std::min(most, limit);
  if (least > most)
    throw Invalid({"the system's OpenSSL configuration allows none of Ringway's TLS versions and ciphers"});
  SSL_CTX_set_min_proto_version(context, least);
  SSL_CTX_set_max_proto_version(context, most);
  if (!of_1_2.empty()) SSL_CTX_set_cipher_list(context, of_1_2.c_str());
  if (!of_1_3.empty()) SSL_CTX_set_ciphersuites(context, of_1_3.c_str());
}

}  // namespace

OpenSsl<SSL_CTX> make_context(const SSL_METHOD* method) {
  OpenSsl<SSL_CTX> context(SSL_CTX_new(method));
  if (!context)
    throw Invalid({"OpenSSL cannot be set up for TLS: see to the system's OpenSSL configuration"});
  narrow(context.get());
  SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION |
                                         SSL_OP_CIPHER_SERVER_PREFERENCE | SSL_OP_PRIORITIZE_CHACHA);
  SSL_CTX_set_mode(context.get(), SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
  SSL_CTX_set_read_ahead(context.get(), 1);
  return context;
}

}  // namespace ringway::net
