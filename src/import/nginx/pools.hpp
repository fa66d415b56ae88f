// From `upstream` blocks, and addresses that are passed to directly, to pools.
#pragma once

#include <map>
#include <string>

#include "import/nginx/values/variables.hpp"
#include "import/yaml.hpp"

namespace ringway::import::nginx {

struct Module;

/// One use of an upstream.
struct Passing {
  const Directive& pass;  // proxy_pass or grpc_pass
  std::string authority;  // an upstream's name, or an address
  bool tls;
  const Scope& scope;
  const Bindings& bindings;
  bool maps_ipv4 = false;
  bool udp = false;

  /// `proxy_NAME` or `grpc_NAME`
  std::string setting(std::string_view name) const;
};

class Pools {
 public:
  explicit Pools(Module& module);

  /// Gives the route its pool, and the key and timeouts in which it differs from the pool's first user.
  /// An upstream that is reached in several ways, such as with and without TLS, gives a pool for each.
  void attach(Yaml& route, const Passing& passing);

  /// So that `locate` and `plan` work on a file that has only upstreams.
  void add_unused();

 private:
  struct Made {
    std::string name;
    Yaml overridable;
  };

  Yaml settings_for(const Passing& passing, const Directive* upstream) const;
  std::string free_name(const std::string& wanted) const;

  Module& module_;
  std::map<std::string, const Directive*> upstreams_;  // by name in lower case
  std::map<std::string, Made> made_;                   // by the upstream and its settings
};

}  // namespace ringway::import::nginx
