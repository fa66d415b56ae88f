// twemproxy's `distribution: ketama`, with `auto_eject_hosts: true`.
#include <algorithm>
#include <array>
#include <cmath>
#include <tuple>

// The EVP interface that replaces these calls allocates, which a look-up must not.
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/md5.h>

#include "placement/hash.hpp"
#include "placement/point_ring.hpp"

namespace ringway::detail {
namespace {

std::array<std::uint64_t, 4> md5_words(std::string_view bytes) {
  std::array<char, MD5_DIGEST_LENGTH> digest{};
  MD5_CTX context;
  MD5_Init(&context);
  MD5_Update(&context, bytes.data(), bytes.size());
  MD5_Final(reinterpret_cast<unsigned char*>(digest.data()), &context);
  const auto word = [&](std::size_t i) { return little_endian({&digest[4 * i], 4}); };
  return {word(0), word(1), word(2), word(3)};
}

std::uint64_t md5(std::string_view key) {
  return md5_words(key)[0];
}

// Despite its name it has 32 bits, and it extends the sign of each byte.
std::uint64_t fnv1a_64(std::string_view key) {
  std::uint32_t hash = 0x84222325;
  for (const char byte : key)
    hash = (hash ^ static_cast<std::uint32_t>(static_cast<signed char>(byte))) * 0x1B3;
  return hash;
}

template <std::uint64_t (*Function)(std::string_view)>
std::uint64_t position(const Hasher&, std::string_view key, KeyKind) {
  return key.empty() ? 0 : Function(key);
}

Hasher hasher(const Options& options) {
  return {.function = options.compat.hash == "md5" ? position<md5> : position<fnv1a_64>};
}

std::unique_ptr<Algorithm> build_ring(Members members, const Options&) {
  const auto total = static_cast<float>(total_weight(members));
  std::vector<Point> points;
  for (std::size_t member = 0; member < members.size(); ++member) {
    // Single precision at every step: 25 equal members get 39 digests each, not 40.
    const float share = static_cast<float>(members[member].weight) / total;
    const auto digests =
        static_cast<std::size_t>(std::floor(share * 160 / 4 * static_cast<float>(members.size())));
    for (std::size_t i = 0; i < digests; ++i) {
      for (const std::uint64_t at : md5_words(members[member].name + '-' + std::to_string(i))) {
        points.push_back({at, static_cast<Index>(member)});
      }
    }
  }
  std::ranges::sort(points, {}, [&](const Point& point) {
    return std::tuple(point.at, members[point.member].name.size(), point.member);
  });
  return std::make_unique<PointRing>(points, members.size(), RangeUnit::hash32);
}

}  // namespace

Recipe ketama_recipe() {
  return {.info = {.name = "ketama",
                   .settings = {"hash", "hash_tag"},
                   .hashes = {"fnv1a_64", "md5"},
                   .minimal = false},
          .forgets_down_members = true,
          .hasher = hasher,
          .build = build_ring};
}

}  // namespace ringway::detail
