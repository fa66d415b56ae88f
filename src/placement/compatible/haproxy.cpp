#include "placement/compatible/haproxy.hpp"

#include <algorithm>
#include <bit>
#include <charconv>

#include "placement/client_key.hpp"
#include "placement/crc32.hpp"

namespace ringway::detail {
namespace {

template <std::uint32_t Start, std::uint32_t Factor>
std::uint32_t polynomial(std::string_view key) {
  std::uint32_t hash = Start;
  for (const char byte : key) hash = hash * Factor + static_cast<unsigned char>(byte);
  return hash;
}

std::uint32_t crc(std::string_view key) {
  return crc32_of(key);
}

std::uint32_t wt6(std::string_view key) {
  std::uint32_t left = 0xA53C965A;
  std::uint32_t right = 0x5CA6953A;
  std::uint32_t turns = 18 << 11 | 6;
  for (const char letter : key) {
    const auto byte = static_cast<unsigned char>(letter);
    const std::uint32_t mixed = ~(left ^ byte);
    left = std::rotl(~(right + byte), static_cast<int>(turns & 31));
    right = std::rotl(mixed, static_cast<int>(turns >> 11));
    turns = (left >> 16 ^ right) & 0xFFFF;
  }
  return left ^ right;
}

// The low half of the 64-bit number that the key starts with.
std::uint32_t leading_number(std::string_view key) {
  if (key.starts_with('+') && !key.starts_with("+-")) key.remove_prefix(1);
  std::int64_t number = 0;
  if (std::from_chars(key.data(), key.data() + key.size(), number).ec == std::errc::result_out_of_range)
    number = key.starts_with('-') ? INT64_MIN : INT64_MAX;
  return static_cast<std::uint32_t>(number);
}

// `balance hdr(NAME)` reads up to the first comma outside quotes.
std::string_view first_list_item(std::string_view value) {
  bool quoted = false;
  std::size_t end = 0;
  for (; end < value.size() && (quoted || value[end] != ','); ++end) {
    if (quoted && value[end] == '\\') {
      ++end;
    } else if (value[end] == '"') {
      quoted = !quoted;
    }
  }
  value = value.substr(0, end);
  value.remove_prefix(std::min(value.find_first_not_of(" \t"), value.size()));
  return value.substr(0, value.find_last_not_of(" \t") + 1);
}

// `balance uri len N depth N`
std::string_view shortened(std::string_view key, const Hasher& self) {
  if (self.len != 0) key = key.substr(0, self.len);
  std::uint32_t slashes = 0;
  for (std::size_t i = 0; self.depth != 0 && i < key.size(); ++i) {
    if (key[i] == '/' && ++slashes > self.depth) return key.substr(0, i);
  }
  return key;
}

// `balance source` takes the address itself for the hash.
std::uint32_t folded(std::string_view address) {
  std::uint32_t hash = 0;
  for (const char byte : address) hash = std::rotl(hash, 8) ^ static_cast<unsigned char>(byte);
  return hash;
}

template <std::uint32_t (*Function)(std::string_view)>
std::uint32_t hash_of(const Hasher& self, std::string_view key, KeyKind kind) {
  if (kind == KeyKind::address) {
    ClientKey client(self);
    if (const auto address = client.packed(key))
      return self.binary_ip ? Function(*address) : folded(*address);
  }
  return Function(shortened(kind == KeyKind::header ? first_list_item(key) : key, self));
}

template <std::uint32_t (*Function)(std::string_view)>
std::uint64_t position(const Hasher& self, std::string_view key, KeyKind kind) {
  const std::uint32_t hash = hash_of<Function>(self, key, kind);
  return self.avalanche ? avalanche(hash) : hash;
}

}  // namespace

Hasher haproxy_hasher(const CompatOptions& compat, bool mixes) {
  Hasher chosen{.function = position<polynomial<0, 65599>>,
                .avalanche = compat.avalanche.value_or(mixes),
                .len = compat.len,
                .depth = compat.depth};
  if (compat.hash == "djb2") chosen.function = position<polynomial<5381, 33>>;
  if (compat.hash == "crc32") chosen.function = position<crc>;
  if (compat.hash == "wt6") chosen.function = position<wt6>;
  if (compat.hash == "none") chosen.function = position<leading_number>;
  return chosen;
}

void check_haproxy_weights(std::span<const Backend> backends, const Options& options,
                           std::vector<Problem>& problems) {
  constexpr std::uint32_t heaviest = 256;
  for (std::size_t i = 0; i < backends.size(); ++i) {
    if (backends[i].weight > heaviest)
      problems.push_back({options.algorithm + " has HAProxy's weight limit of 256", "weight", i});
  }
}

}  // namespace ringway::detail
