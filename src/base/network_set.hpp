// Networks to look an address up in, by binary search.
#pragma once

#include <span>
#include <vector>

#include "base/address.hpp"

namespace ringway {

/// As with Cidr, an IPv6 network holds no IPv4 address. Sets that hold the same addresses are equal.
class NetworkSet {
 public:
  NetworkSet() = default;
  explicit NetworkSet(std::span<const Cidr> networks);

  bool empty() const { return ranges_.empty(); }
  bool contains(const Ip& ip) const;
  bool includes(const NetworkSet& other) const;

  bool operator==(const NetworkSet&) const = default;

 private:
  struct Point {
    bool v6 = false;
    std::uint64_t high = 0;
    std::uint64_t low = 0;

    static Point of(const Ip& ip);
    auto operator<=>(const Point&) const = default;
  };
  struct Range {
    Point first;
    Point last;

    bool operator==(const Range&) const = default;
  };

  bool holds(const Range& range) const;

  std::vector<Range> ranges_;  // in order, with gaps between them
};

}  // namespace ringway
