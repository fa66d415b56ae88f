#include "route/route_plan.hpp"

#include <algorithm>
#include <array>

#include "net/random.hpp"

namespace ringway::route {
namespace {

using Step = RoutePlan::Step;

std::vector<Step> steps_of(const config::Route& route) {
  std::vector<Step> steps;
  if (!route.response_headers.empty() || !route.success_headers.empty() || !route.rewrite_location.empty())
    steps.push_back(Step::evaluate_response_fields);
  if (route.redirect) steps.push_back(Step::redirect);
  if (route.respond) steps.push_back(Step::respond);
  if (!route.request_headers.empty()) steps.push_back(Step::evaluate_request_fields);
  if (route.strip_prefix) steps.push_back(Step::strip_prefix);
  if (route.rewrite) steps.push_back(Step::rewrite);
  return steps;
}

}  // namespace

RoutePlan::RoutePlan(const config::Route* route, const config::Listener& listener, const config::Pools& pools,
                     std::size_t first_outlet)
    : route_(route) {
  const config::Offer offer(listener, route != nullptr ? route->stages : listener.stages);
  const auto add_outlet = [&](const std::optional<std::string>& name) -> Outlet& {
    Outlet& outlet = outlets_.emplace_back(Outlet{first_outlet + outlets_.size(), name});
    const config::Pool* pool = name ? &pools.at(*name) : nullptr;
    if (pool != nullptr && pool->balance == config::Balance::hash)
      outlet.key = KeyReader(route != nullptr && !route->key.empty() ? route->key : pool->key, offer,
                             std::array{pool});
    return outlet;
  };
  if (route != nullptr) steps_ = steps_of(*route);
  if (route == nullptr || !route->split) {
    add_outlet(route != nullptr ? route->pool : listener.pool);
    return;
  }

  std::vector<Backend> sides;
  std::vector<const config::Pool*> reached;
  double total = 0;
  for (const auto& [name, weight] : route->split->pools) {
    if (weight == 0) continue;
    add_outlet(name).share = weight;
    sides.push_back({name, weight});
    reached.push_back(&pools.at(name));
    splits_pinned_ = splits_pinned_ || (reached.back()->sticky_cookie && reached.back()->sticky_cookie->pin);
    total += weight;
  }
  for (Outlet& outlet : outlets_) outlet.share /= total;
  split_.emplace(std::move(sides));
  split_key_ = KeyReader(route->split->key, offer, reached);
}

std::size_t RoutePlan::side_of(const Request& request) const {
  thread_local std::string storage;
  // The end of a pinned cookie changes with its backend and its age.
  const std::string_view key =
      upstream::StickyValue::parse(split_key_.read(request, storage).key.text, splits_pinned_).key;
  return *split_->owner(key.empty() ? Position{net::random_below(UINT64_MAX)} : split_->position(key));
}

const Outlet* RoutePlan::outlet_to(const std::string& pool) const {
  const auto found =
      std::ranges::find_if(outlets_, [&](const Outlet& outlet) { return outlet.pool == pool; });
  return found == outlets_.end() ? nullptr : &*found;
}

}  // namespace ringway::route
