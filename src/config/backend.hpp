// An entry of a pool's list of backends.
#pragma once

#include <cstdint>

#include "base/address.hpp"
#include "ringway/options.hpp"

namespace ringway::config {

struct Backend {
  enum class Source : std::uint8_t { address, dns, srv };

  Source source = Source::address;
  ringway::Backend identity;       // discovered members get their names from DNS
  Address address;                 // for srv, only a name
  std::uint32_t max_requests = 0;  // 0: no cap
  bool down = false;
  bool use_srv_weights = false;

  bool operator==(const Backend&) const = default;
};

}  // namespace ringway::config
