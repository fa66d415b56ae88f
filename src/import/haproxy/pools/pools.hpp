// The pools that backend sections become, each made when a route first needs it.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>

#include "import/haproxy/pools/draft_pool.hpp"

namespace ringway::import::haproxy {

/// Whether any server could take a request. `chosen` is the one that use-server names, if any.
bool has_servers(const Proxy& backend, const std::string& chosen);

/// Reports the lines of one side of a section that are not translated, and returns the first.
std::optional<Place> report_problems(Original& original, const Proxy& section, Problem::Side side);

class Pools {
 public:
  explicit Pools(Original& original) : original_(original) {}

  /// Returns the line to blame, if a listener of this kind cannot use the backend.
  std::optional<Place> report_problems(const Proxy& backend, bool http);
  /// Fills in the request's route, or returns the line to blame.
  std::optional<Place> send(Request& request);
  bool is_used(const Proxy& backend) const { return used_.contains(&backend); }

 private:
  struct Made {
    std::string name;
    std::optional<Place> blame;
  };

  const Made& pool_for(const Request& request);

  Original& original_;
  std::map<std::pair<std::string, Variant>, Made> made_;
  std::set<const Proxy*> used_;
};

}  // namespace ringway::import::haproxy
