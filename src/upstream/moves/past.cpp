#include "upstream/moves/past.hpp"

#include <cmath>

#include "placement/hash.hpp"

namespace ringway::upstream {

// A key is warmed only if it is read before its turn. So where there are copies, most turns come late.

double Move::progress(net::Time now) const {
  if (now >= handed_over) return 1;
  const double elapsed = std::max(std::chrono::duration<double>(now - start) / (handed_over - start), 0.0);
  return warms ? elapsed * elapsed * elapsed : elapsed;
}

net::Time Move::turn_of(Position position) const {
  const std::uint64_t bits = detail::draw(static_cast<std::uint64_t>(position), 0x6D6F7665);
  const double place = static_cast<double>(bits >> 11) * 0x1p-53;
  return start + std::chrono::duration_cast<net::Clock::duration>((handed_over - start) *
                                                                  (warms ? std::cbrt(place) : place));
}

std::string address_text(const Endpoint& endpoint) {
  return (endpoint.resolved.empty() ? endpoint.address : endpoint.resolved.front()).text();
}

}  // namespace ringway::upstream
