// A listener's routing: who a request is from, and which plan it follows. The proxy and the tools share it.
#pragma once

#include <vector>

#include "base/network_set.hpp"
#include "route/route_plan.hpp"
#include "route/router.hpp"

namespace ringway::route {

class RouteTable {
 public:
  /// The listener must outlive the table. The pools need not.
  RouteTable(const config::Listener& listener, const config::Pools& pools);

  const config::Listener& listener() const { return listener_; }
  /// For each route, and then for the requests that match none.
  const std::vector<RoutePlan>& plans() const { return plans_; }
  /// In the order of the plans.
  const std::vector<Matcher>& matchers() const { return router_.matchers(); }

  /// Null if backends could read the path as belonging to another route.
  const RoutePlan* plan_for(const Request& request) const {
    const auto index = router_.route(request);
    return index ? &plans_[*index] : nullptr;
  }

  const NetworkSet& trusted_proxies() const { return trusted_; }
  /// A Unix socket's peer counts as 127.0.0.1.
  bool trusts(const Ip& peer) const;
  /// Takes the client and the scheme from what a trusted peer says. The address's text is kept in `storage`.
  void believe_forwarded_fields(Request& request, std::string& storage) const;

  /// Whether a route or a key depends on the server name.
  bool reads_server_name() const { return reads_server_name_; }

 private:
  const config::Listener& listener_;
  Router router_;
  NetworkSet trusted_;
  std::vector<RoutePlan> plans_;
  bool reads_server_name_ = false;
};

/// All the lines of X-Forwarded-For as one list. Valid until this thread's next call.
std::string& forwarded_for(const http::Fields& fields);

}  // namespace ringway::route
