// Whom to ask for names, and how often.
#pragma once

#include <vector>

#include "base/address.hpp"
#include "base/time.hpp"

namespace ringway::net {

struct DnsOptions {
  std::vector<IpPort> servers;  // empty: the system's
  Duration min_ttl = 1s;
  Duration max_ttl = 30s;
  Duration timeout = 2s;

  bool operator==(const DnsOptions&) const = default;
};

}  // namespace ringway::net
