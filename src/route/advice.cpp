#include "route/advice.hpp"

#include <algorithm>
#include <optional>

#include <fmt/core.h>

namespace ringway::route {
namespace {

// Different routes may take its different hosts. Returns the last of them.
std::optional<std::size_t> shadow_of(const std::vector<Matcher>& matchers, std::size_t route) {
  const auto earlier = std::span(matchers).first(route);
  std::size_t last = 0;
  for (const std::string& host : matchers[route].hosts()) {
    const Matcher narrowed = matchers[route].for_host(host);
    const auto wider =
        std::ranges::find_if(earlier, [&](const Matcher& one) { return one.covers(narrowed); });
    if (wider == earlier.end()) return std::nullopt;
    last = std::max<std::size_t>(last, wider - earlier.begin());
  }
  return last;
}

}  // namespace

std::vector<std::string> shadowed_routes(const RouteTable& table) {
  const std::vector<config::Route>& routes = table.listener().routes;
  std::vector<std::string> warnings;
  for (std::size_t route = 1; route < routes.size(); ++route) {
    if (const auto shadow = shadow_of(table.matchers(), route)) {
      warnings.push_back(
          fmt::format("{}: warning: this route can never match: route {}, at {}, comes first and takes its "
                      "requests; move this one above it",
                      routes[route].origin, *shadow + 1, routes[*shadow].origin));
    }
  }
  return warnings;
}

}  // namespace ringway::route
