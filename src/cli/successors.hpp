// Which pool, under which key, serves an old pool's requests in a new configuration.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "config/config.hpp"

namespace ringway::cli {

struct Successor {
  const config::Pool* pool = nullptr;  // null if there is none
  bool rekeyed = false;                // some of those requests are placed by another key
  std::string note = {};
};

/// Pairs listeners by their address, and their routes by what they match.
class Successors {
 public:
  /// Both must outlive this.
  Successors(const config::Config& old_settings, const config::Config& new_settings);

  /// At least one.
  std::vector<Successor> of(const std::string& pool) const;

 private:
  // A listener or a route that leads to a pool.
  struct Use {
    std::string place;
    const config::Pool* pool;
    const config::KeyRule* key;
    std::size_t earlier;  // a digest of the routes that are tried before it
  };
  using ByPool = std::map<std::string, std::vector<Use>>;

  static ByPool uses_in(const config::Config& settings);
  Successor namesake(const std::string& pool) const;

  const config::Config& new_settings_;
  ByPool old_uses_;
  ByPool new_uses_;
  std::map<std::string_view, const Use*> new_by_place_;
};

/// Null if there is none.
const config::Pool* find_pool(const config::Config& settings, const std::string& name);

}  // namespace ringway::cli
