// HAProxy's `hash-type consistent`: points come from numeric ids, and the nearest in either direction wins.
#include <algorithm>
#include <array>
#include <optional>
#include <unordered_set>

#include <arpa/inet.h>

#include "placement/crc32.hpp"
#include "placement/point_ring.hpp"

namespace ringway::detail {
namespace {

constexpr std::uint32_t points_per_weight = 16;
constexpr std::uint32_t heaviest = 256;

constexpr std::uint32_t avalanche(std::uint32_t x) {
  x = x * 4097 + 0x7ED55D16;
  x = x ^ (x >> 19) ^ 0xC761C23C;
  x = x * 33 + 0x165667B1;
  x = (x + 0xD3A2646C) ^ (x * 512);
  x = x * 9 + 0xFD7046C5;
  x = x ^ (x >> 16) ^ 0xB55A4F09;
  return x * 0xC0000001;
}

template <std::uint32_t Start, std::uint32_t Factor>
std::uint32_t polynomial(std::string_view key) {
  std::uint32_t hash = Start;
  for (const char byte : key) hash = hash * Factor + static_cast<unsigned char>(byte);
  return hash;
}

std::uint32_t crc(std::string_view key) {
  return crc32_of(key);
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

// `balance source` takes the address itself for the hash.
std::optional<std::uint32_t> folded_address(std::string_view text) {
  std::array<char, INET6_ADDRSTRLEN> terminated{};
  text.copy(terminated.data(), terminated.size() - 1);
  std::array<std::uint32_t, 4> words{};
  const int family = text.find(':') == std::string_view::npos ? AF_INET : AF_INET6;
  if (inet_pton(family, terminated.data(), words.data()) != 1) return std::nullopt;
  return ntohl(words[0] ^ words[1] ^ words[2] ^ words[3]);
}

template <std::uint32_t (*Function)(std::string_view)>
std::uint64_t position(const Hasher& self, std::string_view key, KeyKind kind) {
  const auto address = kind == KeyKind::address ? folded_address(key) : std::nullopt;
  const std::uint32_t hash =
      address ? *address : Function(kind == KeyKind::header ? first_list_item(key) : key);
  return self.avalanche ? avalanche(hash) : hash;
}

Hasher hasher(const Options& options) {
  const std::string& name = options.compat.hash;
  Hasher chosen{.function = position<polynomial<0, 65599>>,
                .avalanche = options.compat.avalanche.value_or(name.empty())};
  if (name == "djb2") chosen.function = position<polynomial<5381, 33>>;
  if (name == "crc32") chosen.function = position<crc>;
  return chosen;
}

std::vector<Point> points_of(Members members, bool mixed_ids) {
  std::vector<Point> points;
  for (std::size_t member = 0; member < members.size(); ++member) {
    const std::uint32_t base = mixed_ids ? avalanche(members[member].id) : members[member].id * 4096;
    for (std::uint32_t i = 0; i < members[member].weight * points_per_weight; ++i) {
      points.push_back({avalanche(base + i), static_cast<Index>(member)});
    }
  }
  std::sort(points.begin(), points.end());
  return points;
}

class NearestRing final : public PointRing {
 public:
  NearestRing(Members members, const Options& options)
      : PointRing(points_of(members, options.compat.mixed_ids), members.size(), RangeUnit::hash32) {
    for (std::size_t i = 0; i < point_count(); ++i) {
      const std::uint64_t at = point(i).at;
      midpoints_.push_back(static_cast<std::uint32_t>(at + distance(at, point(after(i)).at) / 2));
    }
    midpoints_.push_back(UINT32_MAX);
    std::ranges::sort(midpoints_);
  }

  Index first(std::uint64_t position) const override {
    return nearest(position, [](Index) { return false; });
  }
  Index first_outside(std::uint64_t position, const IndexSet& excluded) const override {
    return nearest(position, [&](Index member) { return excluded.contains(member); });
  }

  std::size_t cell_count() const override { return midpoints_.size(); }
  std::uint64_t cell_end(std::size_t cell) const override { return midpoints_[cell]; }
  std::size_t bytes() const override { return PointRing::bytes() + bytes_of(midpoints_); }

 private:
  static std::uint32_t distance(std::uint64_t from, std::uint64_t to) {
    return static_cast<std::uint32_t>(to - from);
  }
  std::size_t after(std::size_t i) const { return i + 1 >= point_count() ? 0 : i + 1; }
  std::size_t before(std::size_t i) const { return (i == 0 ? point_count() : i) - 1; }

  // Skipping both ways finds the backend that HAProxy picks once the skipped ones are down.
  template <class Skip>
  Index nearest(std::uint64_t position, Skip skip) const {
    std::size_t ahead = successor(position);
    if (ahead == point_count()) ahead = 0;
    std::size_t behind = before(ahead);
    while (skip(point(ahead).member)) ahead = after(ahead);
    while (skip(point(behind).member)) behind = before(behind);
    const bool back = distance(point(behind).at, position) <= distance(position, point(ahead).at);
    return point(back ? behind : ahead).member;
  }

  std::vector<std::uint32_t> midpoints_;
};

void check(std::span<const Backend> backends, const Options&, std::vector<Problem>& problems) {
  std::unordered_set<std::uint32_t> ids;
  for (std::size_t i = 0; i < backends.size(); ++i) {
    if (backends[i].weight > heaviest) {
      problems.push_back({"haproxy_consistent has HAProxy's weight limit of 256", "weight", i});
    }
    if (backends[i].id != 0 && !ids.insert(backends[i].id).second) {
      problems.push_back({"duplicate id " + std::to_string(backends[i].id), "id", i});
    }
  }
  check_point_count(total_weight(backends) * points_per_weight, "backends", problems);
}

}  // namespace

Recipe haproxy_consistent_recipe() {
  return {.info = {.name = "haproxy_consistent",
                   .settings = {"id", "hash", "avalanche", "mixed_ids"},
                   .hashes = {"sdbm", "djb2", "crc32"},
                   .ordered = true,
                   .numbered = true},
          .forgets_down_members = true,
          .hasher = hasher,
          .check = check,
          .build = build<NearestRing>};
}

}  // namespace ringway::detail
