#include "server/rekeying.hpp"

#include <algorithm>
#include <map>

#include <fmt/core.h>

namespace ringway::server {
namespace {

using route::RoutePlan;
using route::RouteTable;

// Finds a route by its match. A listener can have too many routes to compare each with each.
class RouteIndex {
 public:
  explicit RouteIndex(const RouteTable& table) : table_(table) {
    for (const RoutePlan& plan : table.plans()) {
      if (plan.route() != nullptr) by_outline_.emplace(outline_of(plan.route()->match), &plan);
    }
  }

  /// The one with the same match, or else the one in its place if that is gone from `now`. May be null.
  const RoutePlan* predecessor_of(std::size_t index, const RouteIndex& now) const {
    if (const RoutePlan* same = with(now.match_at(index))) return same;
    const bool is_edited =
        table_.plans().size() == now.table_.plans().size() && now.with(match_at(index)) == nullptr;
    return is_edited ? &table_.plans()[index] : nullptr;
  }

 private:
  static std::string outline_of(const config::Match& match) {
    return fmt::format("{} {} {}", match.hosts.empty() ? "" : match.hosts.front(),
                       match.path.value_or(match.path_prefix.value_or(match.path_starts_with.value_or(""))),
                       match.path_regex ? match.path_regex->text() : "");
  }

  const config::Match& match_at(std::size_t index) const { return table_.listener().routes[index].match; }

  const RoutePlan* with(const config::Match& match) const {
    const auto [first, last] = by_outline_.equal_range(outline_of(match));
    const auto found =
        std::find_if(first, last, [&](const auto& entry) { return entry.second->route()->match == match; });
    return found == last ? nullptr : found->second;
  }

  const RouteTable& table_;
  std::multimap<std::string, const RoutePlan*> by_outline_;
};

void compare(const RouteTable& before, const RouteTable& after, const upstream::Pools& pools,
             std::vector<upstream::Event>& events) {
  const RouteIndex old_routes(before);
  const RouteIndex new_routes(after);
  for (std::size_t index = 0; index < after.listener().routes.size(); ++index) {
    const RoutePlan& plan = after.plans()[index];
    const RoutePlan* former = old_routes.predecessor_of(index, new_routes);
    if (former == nullptr || (former->route()->key.empty() && plan.route()->key.empty())) continue;
    for (const route::Outlet& outlet : plan.outlets()) {
      const route::Outlet* was = outlet.pool ? former->outlet_to(*outlet.pool) : nullptr;
      if (was == nullptr) continue;
      const config::KeyRule& from = was->key.rule();
      const config::KeyRule& to = outlet.key.rule();
      const auto& snapshot = pools.at(*outlet.pool)->snapshot();
      if (from == to || from.empty() || to.empty() || !snapshot || !snapshot->placement) continue;
      events.push_back(upstream::rekeying_of(
          fmt::format("route {} of listener {}", index + 1, after.listener().name), from, to, *snapshot));
    }
  }
}

bool has_keyed_route(const config::Listener& listener) {
  return std::ranges::any_of(listener.routes, [](const config::Route& route) { return !route.key.empty(); });
}

}  // namespace

std::vector<upstream::Event> rekeyed_routes(
    std::span<const std::shared_ptr<const proxy::ListenerPlan>> before,
    std::span<const std::shared_ptr<proxy::ListenerPlan>> after, const upstream::Pools& pools) {
  std::map<std::pair<Address, config::Protocol>, const proxy::ListenerPlan*> by_socket;
  for (const auto& listener : before)
    by_socket[{listener->settings.listen, listener->settings.protocol}] = listener.get();
  std::vector<upstream::Event> events;
  for (const auto& listener : after) {
    const auto former = by_socket.find({listener->settings.listen, listener->settings.protocol});
    if (former != by_socket.end() &&
        (has_keyed_route(former->second->settings) || has_keyed_route(listener->settings)))
      compare(former->second->routes, listener->routes, pools, events);
  }
  return events;
}

}  // namespace ringway::server
