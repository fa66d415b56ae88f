#include "base/network_set.hpp"

#include <algorithm>

namespace ringway {
namespace {

// The bits of a 64-bit word that are left when the first `fixed` are taken.
std::uint64_t free_bits(int fixed) {
  return fixed >= 64 ? 0 : UINT64_MAX >> std::max(fixed, 0);
}

}  // namespace

NetworkSet::Point NetworkSet::Point::of(const Ip& ip) {
  Point point{!ip.is_v4()};
  for (std::size_t i = 0; i < 8; ++i) {
    point.high = point.high << 8 | ip.bytes[i];
    point.low = point.low << 8 | ip.bytes[i + 8];
  }
  return point;
}

NetworkSet::NetworkSet(std::span<const Cidr> networks) {
  std::vector<Range> all;
  for (const Cidr& network : networks) {
    const Point at = Point::of(network.network);
    const std::uint64_t high = free_bits(network.bits);
    const std::uint64_t low = free_bits(network.bits - 64);
    all.push_back({{at.v6, at.high & ~high, at.low & ~low}, {at.v6, at.high | high, at.low | low}});
  }
  std::ranges::sort(all, {}, &Range::first);
  const auto reaches = [](const Point& end, const Point& start) {
    const Point next{end.v6, end.high + (end.low == UINT64_MAX ? 1 : 0), end.low + 1};
    return start <= end || start == next;
  };
  for (const Range& range : all) {
    if (!ranges_.empty() && reaches(ranges_.back().last, range.first)) {
      ranges_.back().last = std::max(ranges_.back().last, range.last);
    } else {
      ranges_.push_back(range);
    }
  }
}

bool NetworkSet::holds(const Range& range) const {
  const auto found = std::ranges::lower_bound(ranges_, range.last, {}, &Range::last);
  return found != ranges_.end() && found->first <= range.first;
}

bool NetworkSet::contains(const Ip& ip) const {
  if (empty()) return false;
  const Point point = Point::of(ip);
  return holds({point, point});
}

bool NetworkSet::includes(const NetworkSet& other) const {
  return std::ranges::all_of(other.ranges_, [&](const Range& range) { return holds(range); });
}

}  // namespace ringway
