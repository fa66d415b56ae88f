// HAProxy's `hash-type consistent`: points come from numeric ids, and the nearest in either direction wins.
#include <algorithm>
#include <array>
#include <charconv>
#include <optional>
#include <unordered_set>

#include "placement/client_key.hpp"
#include "placement/compatible/haproxy.hpp"
#include "placement/hash.hpp"
#include "placement/point_ring.hpp"

namespace ringway::detail {
namespace {

constexpr std::uint32_t points_per_weight = 16;

// Where HAProxy reads memory as a number, these follow a little-endian machine.
std::optional<std::uint32_t> base_by_address(std::string_view address, bool with_port) {
  const std::size_t colon = address.rfind(':');
  if (colon == std::string_view::npos) return std::nullopt;
  std::uint32_t port = 0;
  std::from_chars(address.data() + colon + 1, address.data() + address.size(), port);
  const Hasher plain;
  ClientKey reader(plain);
  const auto ip =
      reader.packed(address.starts_with('[') ? address.substr(1, colon - 2) : address.substr(0, colon));
  if (!ip) return std::nullopt;
  const std::uint32_t seed = with_port ? avalanche(port) : 0;
  return ip->size() == 4 ? avalanche(seed + static_cast<std::uint32_t>(little_endian(*ip)))
                         : XXH32(ip->data(), ip->size(), seed);
}

std::uint32_t base_of(const Backend& member, const CompatOptions& compat) {
  if (compat.hash_key == "guid") return XXH32(member.name.data(), member.name.size(), 0);
  if (compat.hash_key == "id32") return avalanche(__builtin_bswap32(member.id));
  const std::uint32_t by_id = compat.mixed_ids ? avalanche(member.id) : member.id * 4096;
  if (!compat.places_by_address()) return by_id;
  return base_by_address(member.address, compat.hash_key == "addr-port").value_or(by_id);
}

std::vector<Point> points_of(Members members, const CompatOptions& compat) {
  std::vector<Point> points;
  for (std::size_t member = 0; member < members.size(); ++member) {
    const std::uint32_t base = base_of(members[member], compat);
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
      : PointRing(points_of(members, options.compat), members.size(), RangeUnit::hash32),
        goes_upwards_(options.compat.redispatch) {
    for (std::size_t i = 0; i < point_count(); ++i) {
      const std::uint64_t at = point(i).at;
      midpoints_.push_back(static_cast<std::uint32_t>(at + distance(at, point(after(i)).at) / 2));
    }
    midpoints_.push_back(UINT32_MAX);
    std::ranges::sort(midpoints_);
  }

  Index first(std::uint64_t position) const override {
    return point(nearest(position, [](Index) { return false; })).member;
  }
  Index first_outside(std::uint64_t position, const IndexSet& excluded) const override {
    std::size_t at =
        nearest(position, [&](Index member) { return !goes_upwards_ && excluded.contains(member); });
    while (excluded.contains(point(at).member)) at = after(at);
    return point(at).member;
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
  std::size_t nearest(std::uint64_t position, Skip skip) const {
    std::size_t ahead = successor(position);
    if (ahead == point_count()) ahead = 0;
    std::size_t behind = before(ahead);
    while (skip(point(ahead).member)) ahead = after(ahead);
    while (skip(point(behind).member)) behind = before(behind);
    const bool back = distance(point(behind).at, position) <= distance(position, point(ahead).at);
    return back ? behind : ahead;
  }

  bool goes_upwards_;
  std::vector<std::uint32_t> midpoints_;
};

void check(std::span<const Backend> backends, const Options& options, std::vector<Problem>& problems) {
  constexpr std::array hash_keys{"", "id", "id32", "addr", "addr-port", "guid"};
  if (std::ranges::count(hash_keys, options.compat.hash_key) == 0)
    problems.push_back({"hash_key takes id, id32, addr, addr-port or guid", "hash_key"});
  check_haproxy_weights(backends, options, problems);
  std::unordered_set<std::uint32_t> ids;
  for (std::size_t i = 0; i < backends.size(); ++i) {
    if (backends[i].id != 0 && !ids.insert(backends[i].id).second) {
      problems.push_back({"duplicate id " + std::to_string(backends[i].id), "id", i});
    }
  }
  check_point_count(total_weight(backends) * points_per_weight, "backends", problems);
}

}  // namespace

Recipe haproxy_consistent_recipe() {
  return {
      .info = {.name = "haproxy_consistent",
               .settings = {"id", "hash", "avalanche", "mixed_ids", "hash_key", "redispatch", "len", "depth",
                            "dual_stack", "binary_ip"},
               .hashes = haproxy_hashes(),
               .ordered = true,
               .numbered = true},
      .forgets_down_members = true,
      .hasher =
          [](const Options& options) { return haproxy_hasher(options.compat, options.compat.hash.empty()); },
      .check = check,
      .build = build<NearestRing>};
}

}  // namespace ringway::detail
