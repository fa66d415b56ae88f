// The records of a DNS message that Ringway has a use for.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/address.hpp"
#include "base/time.hpp"

namespace ringway::net {

enum class RecordType : std::uint8_t { a = 1, aaaa = 28, srv = 33 };

struct Service {
  std::string target;  // lower case, without the final dot
  std::uint16_t port = 0;
  std::uint16_t priority = 0;
  std::uint16_t weight = 0;

  auto operator<=>(const Service&) const = default;
};

struct Records {
  std::vector<Ip> addresses;
  std::vector<Service> services;
  Duration ttl = Duration::max();  // the shortest, with those of the aliases that led here

  bool empty() const { return addresses.empty() && services.empty(); }
};

/// The answers of this type. Nothing if the message is malformed.
std::optional<Records> read_records(std::span<const unsigned char> message, RecordType type);

}  // namespace ringway::net
