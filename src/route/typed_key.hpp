// A key that a person typed, as the proxy would have taken it from a request.
#pragma once

#include <string>
#include <vector>

#include "route/route_table.hpp"

namespace ringway::route {

/// Every way in which requests give one pool a key: its own rule, and those of the routes that lead to it.
class PoolKeys {
 public:
  struct Typed {
    std::string text;
    KeyKind kind = KeyKind::text;
    std::uint64_t pin = 0;  // the token of the backend that a pinned cookie names
  };

  PoolKeys(const config::Pool& pool, std::span<const RouteTable* const> listeners);
  PoolKeys(const config::Pool& pool, const config::Config& settings);

  /// Its shape says which of them a key comes from: an address, a path, a host name or anything.
  Typed read(std::string_view typed) const;

 private:
  void add(const RouteTable& listener, const std::string& pool);

  config::KeyRule choices_;
  bool pins_;
};

}  // namespace ringway::route
