// Each hash has 32 bits, whatever its name says, and the quirks that twemproxy gives it on x86-64.
#include "placement/compatible/twemproxy.hpp"

#include <algorithm>
#include <bit>

// The EVP interface that replaces these calls allocates, which a look-up must not.
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/md5.h>

#include "placement/crc32.hpp"
#include "placement/hash.hpp"

namespace ringway::detail {
namespace {

using Word = std::uint32_t;

Word sign_extended(char byte) {
  return static_cast<Word>(static_cast<signed char>(byte));
}

// Up to `size` bytes, lowest first.
Word take(std::string_view& rest, std::size_t size) {
  const std::string_view bytes = rest.substr(0, size);
  rest.remove_prefix(bytes.size());
  return static_cast<Word>(little_endian(bytes));
}

Word md5(std::string_view key) {
  return static_cast<Word>(md5_words(key)[0]);
}

template <Word Start, Word Prime>
Word fnv1(std::string_view key) {
  Word hash = Start;
  for (const char byte : key) hash = hash * Prime ^ sign_extended(byte);
  return hash;
}

template <Word Start, Word Prime>
Word fnv1a(std::string_view key) {
  Word hash = Start;
  for (const char byte : key) hash = (hash ^ sign_extended(byte)) * Prime;
  return hash;
}

Word one_at_a_time(std::string_view key) {
  Word hash = 0;
  for (const char byte : key) {
    hash = (hash + sign_extended(byte)) * 1025;
    hash ^= hash >> 6;
  }
  hash *= 9;
  return (hash ^ hash >> 11) * 32769;
}

// XMODEM's, but the bits that are shifted out of the low 16 stay.
Word crc16(std::string_view key) {
  static constexpr auto remainders = [] {
    std::array<std::uint16_t, 256> all{};
    for (Word byte = 0; byte < all.size(); ++byte) {
      Word value = byte << 8;
      for (int bit = 0; bit < 8; ++bit) value = value << 1 ^ ((value & 0x8000) != 0 ? 0x1021 : 0);
      all[byte] = static_cast<std::uint16_t>(value);
    }
    return all;
  }();
  Word hash = 0;
  for (const char byte : key) hash = hash << 8 ^ remainders[(hash >> 8 ^ sign_extended(byte)) & 0xFF];
  return hash;
}

Word whole_crc32(std::string_view key) {
  return crc32_of(key);
}

Word libmemcached_crc32(std::string_view key) {
  return crc32_of(key) >> 16 & 0x7FFF;
}

// Paul Hsieh's SuperFastHash, from 0 and not from the length.
Word hsieh(std::string_view key) {
  Word hash = 0;
  const auto stir = [&](int left, int right) {
    hash ^= hash << left;
    hash += hash >> right;
  };
  while (key.size() >= 4) {
    hash += take(key, 2);
    hash ^= hash << 16 ^ take(key, 2) << 11;
    hash += hash >> 11;
  }
  const std::size_t left_over = key.size();
  hash += take(key, 2);
  if (left_over == 1) stir(10, 1);
  if (left_over == 2) stir(11, 17);
  if (left_over == 3) {
    hash ^= hash << 16 ^ sign_extended(key[0]) << 18;
    hash += hash >> 11;
  }
  stir(3, 5);
  stir(4, 17);
  stir(25, 6);
  return hash;
}

// MurmurHash2, with a seed that depends on the length.
Word murmur(std::string_view key) {
  constexpr Word factor = 0x5BD1E995;
  const auto length = static_cast<Word>(key.size());
  Word hash = 0xDEADBEEF * length ^ length;
  while (key.size() >= 4) {
    const Word word = take(key, 4) * factor;
    hash = hash * factor ^ (word ^ word >> 24) * factor;
  }
  if (!key.empty()) hash = (hash ^ take(key, 4)) * factor;
  hash = (hash ^ hash >> 13) * factor;
  return hash ^ hash >> 15;
}

// Bob Jenkins's lookup3, from 13. Each step works on the three words in their next rotation.
Word jenkins(std::string_view key) {
  std::array<Word, 3> state{};
  state.fill(0xDEADBEEF + static_cast<Word>(key.size()) + 13);
  for (;;) {
    for (Word& word : state) word += take(key, 4);
    if (key.empty()) break;
    for (std::size_t at = 0; const int turn : {4, 6, 8, 16, 19, 4}) {
      Word& before = state[(at + 2) % 3];
      state[at % 3] = (state[at % 3] - before) ^ std::rotl(before, turn);
      before += state[++at % 3];
    }
  }
  for (std::size_t at = 1; const int turn : {14, 11, 25, 16, 4, 14, 24}) {
    const Word before = state[at % 3];
    Word& word = state[++at % 3];
    word = (word ^ before) - std::rotl(before, turn);
  }
  return state[2];
}

template <Word (*Function)(std::string_view)>
std::uint64_t position(const Hasher&, std::string_view key, KeyKind) {
  return key.empty() ? 0 : Function(key);
}

struct Named {
  std::string_view name;
  decltype(Hasher::function) function;
};

constexpr std::array hashes{
    Named{"fnv1a_64", position<fnv1a<0x84222325, 0x1B3>>},
    Named{"md5", position<md5>},
    Named{"fnv1_64", position<fnv1<0x84222325, 0x1B3>>},
    Named{"fnv1a_32", position<fnv1a<0x811C9DC5, 0x1000193>>},
    Named{"fnv1_32", position<fnv1<0x811C9DC5, 0x1000193>>},
    Named{"one_at_a_time", position<one_at_a_time>},
    Named{"crc16", position<crc16>},
    Named{"crc32", position<libmemcached_crc32>},
    Named{"crc32a", position<whole_crc32>},
    Named{"hsieh", position<hsieh>},
    Named{"murmur", position<murmur>},
    Named{"jenkins", position<jenkins>},
};

}  // namespace

std::array<std::uint64_t, 4> md5_words(std::string_view bytes) {
  std::array<char, MD5_DIGEST_LENGTH> digest{};
  MD5_CTX context;
  MD5_Init(&context);
  MD5_Update(&context, bytes.data(), bytes.size());
  MD5_Final(reinterpret_cast<unsigned char*>(digest.data()), &context);
  const auto word = [&](std::size_t i) { return little_endian({&digest[4 * i], 4}); };
  return {word(0), word(1), word(2), word(3)};
}

std::vector<std::string_view> twemproxy_hashes() {
  std::vector<std::string_view> names;
  for (const Named& hash : hashes) names.push_back(hash.name);
  return names;
}

Hasher twemproxy_hasher(const Options& options) {
  const auto* found = std::ranges::find(hashes, options.compat.hash, &Named::name);
  return {.function = (found != hashes.end() ? *found : hashes.front()).function};
}

}  // namespace ringway::detail
