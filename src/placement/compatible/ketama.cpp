// twemproxy's `distribution: ketama`.
#include <algorithm>
#include <tuple>

#include "placement/compatible/twemproxy.hpp"
#include "placement/point_ring.hpp"

namespace ringway::detail {
namespace {

std::unique_ptr<Algorithm> build_ring(Members members, const Options&) {
  const std::uint64_t total = total_weight(members);
  std::vector<Point> points;
  for (std::size_t member = 0; member < members.size(); ++member) {
    const std::size_t digests = ketama_digests(members[member].weight, total, members.size());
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
                   .hashes = twemproxy_hashes(),
                   .minimal = false},
          .forgets_down_members = true,
          .hasher = twemproxy_hasher,
          .build = build_ring};
}

}  // namespace ringway::detail
