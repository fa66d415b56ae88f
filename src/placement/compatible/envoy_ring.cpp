// Envoy's `ring_hash`. Point counts depend on who is up, so a failure also moves other keys.
#include <algorithm>
#include <cmath>

#include "placement/compatible/envoy.hpp"
#include "placement/point_ring.hpp"

namespace ringway::detail {
namespace {

std::unique_ptr<Algorithm> build_ring(Members members, const Options& options) {
  const CompatOptions& compat = options.compat;
  const std::vector<double> parts = envoy_shares(members);
  const double least = std::ranges::min(parts);
  const double size =
      std::min(std::ceil(least * compat.min_ring_size) / least, static_cast<double>(compat.max_ring_size));
  const bool murmur = compat.hash == "murmur2";

  std::vector<Point> points;
  double goal = 0;  // a running sum, because its rounding decides who gets a surplus point
  for (std::size_t member = 0; member < members.size(); ++member) {
    goal += size * parts[member];
    for (std::size_t i = 0; static_cast<double>(points.size()) < goal; ++i) {
      const std::string label = members[member].name + '_' + std::to_string(i);
      points.push_back({murmur ? envoy_murmur2(label) : xxh64(label, 0), static_cast<Index>(member)});
    }
  }
  std::sort(points.begin(), points.end());
  return std::make_unique<PointRing>(points, members.size(), RangeUnit::hash64);
}

void check(std::span<const Backend>, const Options& options, std::vector<Problem>& problems) {
  const CompatOptions& compat = options.compat;
  if (compat.max_ring_size > CompatOptions{}.max_ring_size) {
    problems.push_back({"max_ring_size is over Envoy's limit of 8,388,608", "max_ring_size"});
  }
  if (compat.min_ring_size == 0 || compat.min_ring_size > compat.max_ring_size) {
    problems.push_back({"min_ring_size must be from 1 to max_ring_size", "min_ring_size"});
  }
}

}  // namespace

std::uint64_t envoy_murmur2(std::string_view bytes) {
  constexpr std::uint64_t factor = 0xC6A4A7935BD1E995;
  const auto fold = [](std::uint64_t value) { return value ^ (value >> 47); };
  std::uint64_t hash = 0xC70F6907 ^ (bytes.size() * factor);
  for (; bytes.size() >= 8; bytes.remove_prefix(8)) {
    hash = (hash ^ (fold(little_endian(bytes.substr(0, 8)) * factor) * factor)) * factor;
  }
  if (!bytes.empty()) hash = (hash ^ little_endian(bytes)) * factor;
  return fold(fold(hash) * factor);
}

Recipe envoy_ring_recipe() {
  return {.info = {.name = "envoy_ring",
                   .settings = {"hash", "min_ring_size", "max_ring_size"},
                   .hashes = {"xxhash", "murmur2"},
                   .ordered = true,
                   .minimal = false},
          .forgets_down_members = true,
          .hasher = [](const Options&) { return Hasher{.function = envoy_position}; },
          .check = check,
          .build = build_ring};
}

}  // namespace ringway::detail
