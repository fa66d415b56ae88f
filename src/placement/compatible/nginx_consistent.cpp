// nginx's `hash KEY consistent`. Where nginx gives up after 21 points, this walks on.
#include <algorithm>
#include <array>

#include <strings.h>

#include "placement/client_key.hpp"
#include "placement/crc32.hpp"
#include "placement/point_ring.hpp"

namespace ringway::detail {
namespace {

constexpr std::uint32_t points_per_weight = 160;

// The label as host, a zero byte, and port.
std::string hashed_label(const std::string& label) {
  if (strncasecmp(label.c_str(), "unix:", 5) == 0) return label.substr(5) + '\0';
  const std::size_t colon = label.find_last_not_of("0123456789");
  if (colon == std::string::npos || label[colon] != ':') return label + '\0';
  return label.substr(0, colon) + '\0' + label.substr(colon + 1);
}

std::unique_ptr<Algorithm> build_ring(Members members, const Options&) {
  std::vector<Point> points;
  for (std::size_t member = 0; member < members.size(); ++member) {
    const std::uint32_t label = crc32_of(hashed_label(members[member].name));
    std::uint32_t at = 0;
    for (std::uint32_t i = 0; i < members[member].weight * points_per_weight; ++i) {
      const std::array previous{static_cast<char>(at), static_cast<char>(at >> 8),
                                static_cast<char>(at >> 16), static_cast<char>(at >> 24)};
      at = crc32_of({previous.data(), previous.size()}, label);
      points.push_back({at, static_cast<Index>(member)});
    }
  }
  std::sort(points.begin(), points.end());
  // The loser of a collision does not get its point back, even while the winner is down.
  points.erase(std::ranges::unique(points, {}, &Point::at).begin(), points.end());
  return std::make_unique<PointRing>(points, members.size(), RangeUnit::hash32);
}

Hasher hasher(const Options&) {
  return {.function = [](const Hasher& self, std::string_view key, KeyKind kind) -> std::uint64_t {
    return crc32_of(ClientKey(self).spelled(key, kind));
  }};
}

void check(std::span<const Backend> backends, const Options&, std::vector<Problem>& problems) {
  check_point_count(total_weight(backends) * points_per_weight, "backends", problems);
}

}  // namespace

Recipe nginx_consistent_recipe() {
  return {.info = {.name = "nginx_consistent", .settings = {"dual_stack", "binary_ip"}, .ordered = true},
          .hasher = hasher,
          .check = check,
          .build = build_ring};
}

}  // namespace ringway::detail
