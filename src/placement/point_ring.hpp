// Points on a circle, read clockwise: what all the ring algorithms have in common.
#pragma once

#include <compare>
#include <vector>

#include "placement/algorithm.hpp"

namespace ringway::detail {

struct Point {
  std::uint64_t at;
  Index member;

  bool operator<(const Point& other) const { return at != other.at ? at < other.at : member < other.member; }
};

class PointRing : public Algorithm, public Cells {
 public:
  /// `points` are sorted, and of equal ones the first wins.
  PointRing(const std::vector<Point>& points, std::size_t member_count, RangeUnit unit);

  Index first(std::uint64_t position) const override { return owners_[successor(position)]; }
  Index first_outside(std::uint64_t position, const IndexSet& excluded) const override;
  const Cells* cells() const override { return this; }
  std::size_t bytes() const override { return bytes_of(points_) + bytes_of(owners_) + bytes_of(index_); }

  RangeUnit unit() const override { return unit_; }
  std::size_t cell_count() const override { return points_.size(); }
  std::uint64_t cell_end(std::size_t cell) const override { return points_[cell]; }

 protected:
  /// The first point at or after `position`, or point_count() past the last.
  std::size_t successor(std::uint64_t position) const {
    position &= points_.back();
    std::size_t point = index_[position >> shift_];
    // The first step is as likely as not, so it is taken without a branch.
    point += points_[point] < position ? 1 : 0;
    while (points_[point] < position) ++point;
    return point;
  }

  std::size_t point_count() const { return points_.size() - 1; }
  Point point(std::size_t i) const { return {points_[i], owners_[i]}; }

 private:
  // Both end with a sentinel at the highest position, which stands for the first point.
  std::vector<std::uint64_t> points_;
  std::vector<Index> owners_;
  std::vector<std::uint32_t> index_;  // for each value of the top bits, the first point not below it
  int shift_;
  std::size_t member_count_;
  RangeUnit unit_;
};

void check_point_count(std::uint64_t points, std::string_view setting, std::vector<Problem>& problems);

}  // namespace ringway::detail
