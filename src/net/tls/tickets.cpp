#include "net/tls/tickets.hpp"

#include <array>
#include <chrono>
#include <cstring>
#include <mutex>
#include <optional>

#include <openssl/core_names.h>
#include <openssl/rand.h>
#include <openssl/ssl.h>

namespace ringway::net {
namespace {

// A key seals tickets for this long and opens them for as long again. Then it is forgotten, and with
// it the means to decrypt the sessions that it protected.
constexpr std::chrono::seconds key_period = std::chrono::hours(2);

struct TicketKey {
  std::array<unsigned char, 16> name;
  std::array<unsigned char, 32> cipher;
  std::array<unsigned char, 32> mac;
};

// The current key, or the one with this name.
std::optional<TicketKey> find_key(const unsigned char* name) {
  static std::mutex mutex;
  static std::array<std::optional<TicketKey>, 2> keys;
  static std::int64_t current_period = 0;

  const std::lock_guard lock(mutex);
  const std::int64_t period = std::chrono::steady_clock::now().time_since_epoch() / key_period;
  if (!keys[0] || period != current_period) {
    TicketKey fresh{};
    if (RAND_priv_bytes(reinterpret_cast<unsigned char*>(&fresh), sizeof fresh) != 1) return std::nullopt;
    keys = {fresh, period == current_period + 1 ? keys[0] : std::nullopt};
    current_period = period;
  }
  for (const auto& key : keys) {
    if (key && (name == nullptr || std::memcmp(name, key->name.data(), key->name.size()) == 0)) return key;
  }
  return std::nullopt;
}

int prepare_ticket(SSL* connection, unsigned char* name, unsigned char* iv, EVP_CIPHER_CTX* cipher,
                   EVP_MAC_CTX* mac, int sealing) {
  static const EVP_CIPHER* const aes = EVP_CIPHER_fetch(nullptr, "AES-256-CBC", nullptr);
  const auto key = find_key(sealing != 0 ? nullptr : name);
  if (!key) return 0;
  if (sealing != 0) {
    std::memcpy(name, key->name.data(), key->name.size());
    if (RAND_bytes(iv, EVP_CIPHER_get_iv_length(aes)) != 1) return -1;
  }
  auto digest = std::to_array("SHA256");
  const std::array parameters{
      OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest.data(), 0),
      OSSL_PARAM_construct_octet_string(OSSL_MAC_PARAM_KEY, const_cast<unsigned char*>(key->mac.data()),
                                        key->mac.size()),
      OSSL_PARAM_construct_end()};
  if (EVP_CipherInit_ex(cipher, aes, nullptr, key->cipher.data(), iv, sealing) != 1) return -1;
  if (EVP_MAC_CTX_set_params(mac, parameters.data()) != 1) return -1;
  // A TLS 1.3 client uses a ticket once, so it needs another.
  return sealing == 0 && SSL_version(connection) == TLS1_3_VERSION ? 2 : 1;
}

}  // namespace

void resume_by_tickets(SSL_CTX* context, std::string_view scope) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
  SHA256(reinterpret_cast<const unsigned char*>(scope.data()), scope.size(), digest.data());
  SSL_CTX_set_session_id_context(context, digest.data(), digest.size());
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_timeout(context, key_period.count());
  SSL_CTX_set_num_tickets(context, 1);
  SSL_CTX_set_tlsext_ticket_key_evp_cb(context, prepare_ticket);
}

}  // namespace ringway::net
