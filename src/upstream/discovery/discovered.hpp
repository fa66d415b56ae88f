// A member of a pool, as discovery sees it.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/address.hpp"
#include "ringway/options.hpp"

namespace ringway::upstream {

/// Whether a member is meant to serve. Whatever this says, it keeps its place in the mapping.
enum class Presence : std::uint8_t {
  present,
  leaving,  // takes new traffic only if nobody else can, and finishes what it has
  absent,   // counts as down, and is not checked
};

struct Discovered {
  Backend identity;
  Address address;
  std::vector<Address> resolved;
  std::uint32_t max_requests = 0;
  /// For one of a name's addresses, that name: for its certificate and its checks.
  std::string looked_up_as = {};
  Presence presence = Presence::present;
  std::string reason = {};  // why it is not present
  bool is_pod = false;
  bool checked = true;
  std::optional<std::uint16_t> check_port = {};

  /// A pod is expected back, so no algorithm rebuilds its table without it.
  bool is_held() const { return is_pod && presence != Presence::present; }

  bool operator==(const Discovered&) const = default;
};

}  // namespace ringway::upstream
