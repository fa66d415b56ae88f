#include "placement/point_ring.hpp"

#include <bit>

namespace ringway::detail {

PointRing::PointRing(const std::vector<Point>& points, std::size_t member_count, RangeUnit unit)
    : member_count_(member_count), unit_(unit) {
  const bool narrow = unit == RangeUnit::hash32;
  points_.reserve(points.size() + 1);
  owners_.reserve(points.size() + 1);
  for (const Point& point : points) {
    points_.push_back(point.at);
    owners_.push_back(point.member);
  }
  points_.push_back(narrow ? UINT32_MAX : UINT64_MAX);
  owners_.push_back(points.empty() ? 0 : points.front().member);

  const auto index_bits = static_cast<int>(std::bit_width(points_.size()));
  shift_ = (narrow ? 32 : 64) - index_bits;
  index_.resize(std::size_t{1} << index_bits);
  std::uint32_t point = 0;
  for (std::uint64_t bucket = 0; bucket < index_.size(); ++bucket) {
    while (points_[point] < bucket << shift_) ++point;
    index_[bucket] = point;
  }
}

Index PointRing::first_outside(std::uint64_t position, const IndexSet& excluded) const {
  std::size_t point = successor(position);
  for (std::size_t step = 0; step < owners_.size(); ++step) {
    if (!excluded.contains(owners_[point])) return owners_[point];
    if (++point == owners_.size()) point = 0;
  }
  // Rounding can leave a light member of a compatible ring with no point. It comes last.
  return next_in_turn(0, member_count_, excluded);
}

void check_point_count(std::uint64_t points, std::string_view setting, std::vector<Problem>& problems) {
  if (points <= max_ring_points) return;
  problems.push_back(
      {"the ring would have " + std::to_string(points) + " points, over the limit of 16 million ring points",
       setting});
}

}  // namespace ringway::detail
