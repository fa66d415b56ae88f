// Whom to ask for names, and how often.
#pragma once

#include <optional>
#include <vector>

#include "base/address.hpp"
#include "base/time.hpp"

namespace ringway::net {

struct DnsOptions {
  std::vector<IpPort> servers;  // empty: the system's
  Duration min_ttl = 1s;
  Duration max_ttl = 30s;
  Duration timeout = 2s;
  Duration hold = 5s;                           // a member that an answer leaves out
  std::optional<Duration> hold_nxdomain = 30s;  // the members of a name that is gone; empty: for ever

  bool operator==(const DnsOptions&) const = default;
};

}  // namespace ringway::net
