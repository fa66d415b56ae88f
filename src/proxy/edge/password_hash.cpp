#include "proxy/edge/password_hash.hpp"

#include <array>
#include <memory>
#include <stdexcept>

#include <crypt.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>

#include "base/text.hpp"

namespace ringway::proxy {
namespace {

constexpr std::string_view apr1 = "$apr1$";
constexpr std::string_view crypt_digits = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
constexpr std::size_t sha1_size = 20;

// Empty where OpenSSL's policy forbids the algorithm.
std::string digest(const EVP_MD* kind, std::string_view bytes) {
  std::array<unsigned char, EVP_MAX_MD_SIZE> out{};
  unsigned size = 0;
  if (EVP_Digest(bytes.data(), bytes.size(), out.data(), &size, kind, nullptr) != 1) return "";
  return {out.begin(), out.begin() + size};
}

bool same(std::string_view a, std::string_view b) {
  return a.size() == b.size() && CRYPTO_memcmp(a.data(), b.data(), a.size()) == 0;
}

// MD5-crypt under Apache's own prefix, which libxcrypt lacks.
std::string apr1_hash(const std::string& password, const std::string& salt) {
  const std::string mixed = digest(EVP_md5(), password + salt + password);
  if (mixed.empty()) return "";
  std::string input = password + std::string(apr1) + salt;
  for (std::size_t i = 0; i < password.size(); ++i) input += mixed[i % mixed.size()];
  for (std::size_t bits = password.size(); bits != 0; bits >>= 1) input += bits % 2 != 0 ? '\0' : password[0];
  std::string state = digest(EVP_md5(), input);
  for (int round = 0; round < 1000; ++round) {
    input = round % 2 != 0 ? password : state;
    if (round % 3 != 0) input += salt;
    if (round % 7 != 0) input += password;
    state = digest(EVP_md5(), input += round % 2 != 0 ? state : password);
  }

  // The bytes go out in this order, lowest bits first.
  constexpr std::array<std::size_t, 16> order{12, 6, 0, 13, 7, 1, 14, 8, 2, 15, 9, 3, 5, 10, 4, 11};
  std::string hash = std::string(apr1) + salt + '$';
  unsigned pending = 0;
  unsigned pending_bits = 0;
  for (const std::size_t index : order) {
    pending |= unsigned{static_cast<unsigned char>(state[index])} << pending_bits;
    for (pending_bits += 8; pending_bits >= 6; pending_bits -= 6, pending >>= 6)
      hash += crypt_digits[pending % 64];
  }
  return hash + crypt_digits[pending];
}

// The digest and then the salt, if it is {SHA} or {SSHA}.
std::optional<std::string> sha1_parts(std::string_view hash) {
  if (!hash.starts_with("{SHA}") && !hash.starts_with("{SSHA}")) return std::nullopt;
  auto parts = decode_base64(hash.substr(hash.find('}') + 1));
  return parts && parts->size() >= sha1_size ? parts : std::nullopt;
}

bool is_locked(std::string_view hash) {
  return hash.starts_with('*') || hash.starts_with('!');
}

// Whether it ends in as many digits as its method writes, so that a hash that was cut short is noticed.
bool is_whole(std::string_view hash) {
  constexpr std::array<std::pair<std::string_view, std::size_t>, 6> lengths{
      {{apr1, 22}, {"$1$", 22}, {"$2", 53}, {"$5$", 43}, {"$6$", 86}, {"$y$", 43}}};
  const auto known =
      std::ranges::find_if(lengths, [&](const auto& entry) { return hash.starts_with(entry.first); });
  const std::string_view digits = known != lengths.end() ? hash.substr(hash.rfind('$') + 1) : hash;
  return digits.size() == (known != lengths.end() ? known->second : 13) &&
         digits.find_first_not_of(crypt_digits) == std::string_view::npos;
}

}  // namespace

void check_password_hash(const std::string& hash) {
  constexpr int highest_bcrypt_cost = 17;  // as in htpasswd; one check then takes seconds
  if (is_locked(hash) || sha1_parts(hash)) return;
  const int support = hash.starts_with(apr1) ? CRYPT_SALT_OK : crypt_checksalt(hash.c_str());
  if (!is_whole(hash) || support == CRYPT_SALT_INVALID || support == CRYPT_SALT_METHOD_DISABLED)
    throw std::invalid_argument(
        "this is not a whole bcrypt, apr1, SHA or crypt hash; write it with htpasswd -B");
  if (hash.starts_with("$2") && text::to_number<int>(hash.substr(4, 2)).value_or(0) > highest_bcrypt_cost)
    throw std::invalid_argument("the bcrypt cost is over the limit of 17");
}

bool password_matches(const std::string& password, const std::string& hash) {
  // crypt() would stop reading at a NUL.
  if (is_locked(hash) || text::is_one_of('\0', password)) return false;
  if (const auto parts = sha1_parts(hash))
    return same(digest(EVP_sha1(), password + parts->substr(sha1_size)), parts->substr(0, sha1_size));
  if (hash.starts_with(apr1))
    return same(apr1_hash(password, hash.substr(apr1.size(), hash.rfind('$') - apr1.size())), hash);
  const auto scratch = std::make_unique<crypt_data>();
  const char* computed = crypt_rn(password.c_str(), hash.c_str(), scratch.get(), sizeof(crypt_data));
  return computed != nullptr && same(computed, hash);
}

std::optional<std::string> decode_base64(std::string_view text) {
  while (text.ends_with('=')) text.remove_suffix(1);
  const auto is_digit = [](char letter) { return text::is_alnum(letter) || letter == '+' || letter == '/'; };
  if (text.size() % 4 == 1 || !std::ranges::all_of(text, is_digit)) return std::nullopt;
  const std::string padded = std::string(text).append((4 - text.size() % 4) % 4, 'A');
  std::string bytes(padded.size() / 4 * 3, '\0');
  EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                  reinterpret_cast<const unsigned char*>(padded.data()), static_cast<int>(padded.size()));
  bytes.resize(text.size() * 3 / 4);
  return bytes;
}

}  // namespace ringway::proxy
