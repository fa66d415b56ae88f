// The classic ring. A member's points depend on no other member.
#include <algorithm>

#include "placement/hash.hpp"
#include "placement/point_ring.hpp"

namespace ringway::detail {
namespace {

std::unique_ptr<Algorithm> build_ring(Members members, const Options& options) {
  std::vector<Point> points;
  points.reserve(total_weight(members) * options.vnodes);
  for (std::size_t member = 0; member < members.size(); ++member) {
    const std::uint64_t name = xxh3(members[member].name, options.seed);
    const std::uint64_t count = std::uint64_t{members[member].weight} * options.vnodes;
    for (std::uint64_t nth = 1; nth <= count; ++nth)
      points.push_back({draw(name, nth), static_cast<Index>(member)});
  }
  std::sort(points.begin(), points.end());
  return std::make_unique<PointRing>(points, members.size(), RangeUnit::hash64);
}

void check(std::span<const Backend> backends, const Options& options, std::vector<Problem>& problems) {
  if (options.vnodes == 0) problems.push_back({"vnodes must be at least 1", "vnodes"});
  check_point_count(total_weight(backends) * options.vnodes, "vnodes", problems);
}

}  // namespace

Recipe ring_recipe() {
  return {.info = {.name = "ring", .settings = {"seed", "vnodes"}}, .check = check, .build = build_ring};
}

}  // namespace ringway::detail
