// Where one request would go, and why. `ringway explain` and the API give the same answer.
#pragma once

#include <functional>

#include <boost/json/object.hpp>

#include "admin/controls.hpp"
#include "route/sample_request.hpp"

namespace ringway::admin {

/// What is known of the pools: the running ones' state, or only a configuration.
class PoolKnowledge {
 public:
  struct Whereabouts {
    std::vector<std::string> order;
    config::NamedValues passed_over;  // those that would come first, each with its reason
  };

  virtual const config::Pool& settings(const std::string& pool) const = 0;
  virtual bool has_backend_up(const std::string& pool) const = 0;
  /// The key is not empty. At most `count` of the order.
  virtual Whereabouts locate(const std::string& pool, const upstream::Key& key, std::size_t count) const = 0;

 protected:
  ~PoolKnowledge() = default;
};

/// Throws std::invalid_argument.
boost::json::object explain(const route::Description& request,
                            std::span<const route::RouteTable* const> listeners, const PoolKnowledge& pools);

/// For GET /api/v1/explain. Throws likewise.
boost::json::object explain_view(const Controls& controls, std::string_view query);

}  // namespace ringway::admin
