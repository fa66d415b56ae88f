// A route, compiled once: where its requests go, by which key, and what is done to them on the way.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "ringway/placement.hpp"
#include "route/keys.hpp"

namespace ringway::route {

/// One of the ways out of a route.
struct Outlet {
  std::size_t number;               // among those of its listener
  std::optional<std::string> pool;  // none where the route answers by itself
  KeyReader key = {};
  double share = 1;  // of the route's requests
};

class RoutePlan {
 public:
  /// What a route does besides choosing a pool and a key, in this order. A plain route has none of them.
  enum class Step : std::uint8_t {
    evaluate_response_fields,
    redirect,
    respond,
    evaluate_request_fields,
    strip_prefix,
    rewrite
  };

  /// `route` is null for the requests that match no route. It must outlive the plan.
  RoutePlan(const config::Route* route, const config::Listener& listener, const config::Pools& pools,
            std::size_t first_outlet);

  const config::Route* route() const { return route_; }
  const std::vector<Step>& steps() const { return steps_; }

  /// At least one, and several only under `split`.
  const std::vector<Outlet>& outlets() const { return outlets_; }
  const Outlet& outlet_for(const Request& request) const {
    return split_ ? outlets_[side_of(request)] : outlets_[0];
  }
  /// Null if it sends that pool nothing.
  const Outlet* outlet_to(const std::string& pool) const;
  const KeyReader& split_key() const { return split_key_; }

 private:
  std::size_t side_of(const Request& request) const;

  const config::Route* route_;
  std::vector<Step> steps_;
  std::vector<Outlet> outlets_;
  std::optional<Placement> split_;  // over the outlets
  KeyReader split_key_;
  bool splits_pinned_ = false;
};

}  // namespace ringway::route
