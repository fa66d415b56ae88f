#include "net/tls/tickets.hpp"

#include <algorithm>
#include <array>
#include <chrono>
#include <cstring>
#include <mutex>
#include <optional>

#include <openssl/core_names.h>
#include <openssl/rand.h>
#include <openssl/ssl.h>

#include "base/text.hpp"
#include "net/tls/pem.hpp"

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

// OpenSSL would resume under any name, and under TLS 1.2 go on to report the old one. RFC 6066 forbids that.
int enter_scope(SSL* connection, int* alert, void* scope) {
  const unsigned char* names = nullptr;
  std::size_t size = 0;
  SSL_client_hello_get0_ext(connection, TLSEXT_TYPE_server_name, &names, &size);
  const std::string digest = sha256(*static_cast<const std::string*>(scope) + '\0' +
                                    text::lower({reinterpret_cast<const char*>(names), size}));
  *alert = SSL_AD_INTERNAL_ERROR;
  return SSL_set_session_id_context(connection, reinterpret_cast<const unsigned char*>(digest.data()),
                                    static_cast<unsigned>(digest.size()));
}

int fill_ticket(SSL* connection, void*) {
  return note_expiry(connection, SSL_get_session(connection)) ? 1 : 0;
}

SSL_TICKET_RETURN judge_ticket(SSL*, SSL_SESSION* session, const unsigned char*, std::size_t,
                               SSL_TICKET_STATUS status, void*) {
  const bool opened = status == SSL_TICKET_SUCCESS || status == SSL_TICKET_SUCCESS_RENEW;
  if (!opened || has_expired(session)) return SSL_TICKET_RETURN_IGNORE_RENEW;
  return status == SSL_TICKET_SUCCESS ? SSL_TICKET_RETURN_USE : SSL_TICKET_RETURN_USE_RENEW;
}

}  // namespace

bool note_expiry(const SSL* connection, SSL_SESSION* session) {
  // A resumed connection has no chain, and its session has the note already.
  const STACK_OF(X509)* chain = SSL_get0_verified_chain(connection);
  if (chain == nullptr || SSL_get_verify_mode(connection) == SSL_VERIFY_NONE) return true;
  auto first = std::chrono::sys_seconds::max();
  for (int i = 0; i < sk_X509_num(chain); ++i) first = std::min(first, expiry_of(sk_X509_value(chain, i)));
  return SSL_SESSION_set1_ticket_appdata(session, &first, sizeof first) == 1;
}

bool has_expired(SSL_SESSION* session) {
  void* note = nullptr;
  std::size_t size = 0;
  SSL_SESSION_get0_ticket_appdata(session, &note, &size);
  std::chrono::sys_seconds expiry;
  if (size != sizeof expiry) return false;
  std::memcpy(&expiry, note, size);
  return expiry <= std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
}

void resume_by_tickets(SSL_CTX* context, const std::string& scope) {
  SSL_CTX_set_client_hello_cb(context, enter_scope, const_cast<std::string*>(&scope));
  SSL_CTX_set_session_ticket_cb(context, fill_ticket, judge_ticket, nullptr);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_timeout(context, key_period.count());
  SSL_CTX_set_num_tickets(context, 1);
  SSL_CTX_set_tlsext_ticket_key_evp_cb(context, prepare_ticket);
}

}  // namespace ringway::net
