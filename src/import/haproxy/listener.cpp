#include "import/haproxy/listener.hpp"

#include <algorithm>
#include <ranges>

#include "import/haproxy/logic/match.hpp"

namespace ringway::import::haproxy {
namespace {

bool is_forward(const Route& route) {
  return route.kind == Route::Kind::forward;
}

// A route is not needed where the next one would take its requests and do the same.
void drop_repeats(std::vector<Route>& routes) {
  std::vector<Route> kept;
  for (Route& route : std::ranges::reverse_view(routes)) {
    const std::vector<Condition> own = route.condition.conjuncts();
    const auto is_implied = [&](const Condition& part) { return std::ranges::count(own, part) > 0; };
    if (kept.empty() || route.kind != kept.back().kind || route.action != kept.back().action ||
        !std::ranges::all_of(kept.back().condition.conjuncts(), is_implied))
      kept.push_back(std::move(route));
  }
  routes.assign(std::make_move_iterator(kept.rbegin()), std::make_move_iterator(kept.rend()));
}

// "A or B" reads better as two routes than as "not neither".
std::vector<Condition> alternatives(const Condition& condition) {
  constexpr std::size_t most = 4;
  std::vector<Condition> parts = condition.conjuncts();
  const auto either = std::ranges::find(parts, Condition::Kind::any, &Condition::kind);
  if (either == parts.end() || either->parts().size() > most) return {condition};
  std::vector<Condition> each;
  for (const Condition& alternative : std::vector(either->parts())) {
    *either = alternative;
    each.push_back(Condition::all(parts));
  }
  return each;
}

// Moves a setting to the listener if all routes that forward have the same.
void hoist(std::vector<Route>& routes, Yaml& listener, Yaml& (*setting)(Yaml&)) {
  const auto first = std::ranges::find_if(routes, is_forward);
  if (first == routes.end()) return;
  const Yaml value = setting(first->action);
  for (Route& route : routes) {
    if (is_forward(route) && setting(route.action) != value) return;
  }
  setting(listener) = value;
  for (Route& route : routes) {
    if (is_forward(route)) setting(route.action) = {};
  }
}

// Returns false where routes differ in it.
bool write_connection_limit(const std::vector<Route>& routes, Yaml& listener) {
  std::uint32_t limit = 0;
  for (const Route& route : routes) limit = std::max(limit, route.connections_per_client);
  if (limit != 0) listener["limits"]["connections_per_client"] = limit;
  return std::ranges::all_of(routes, [&](const Route& route) {
    return !is_forward(route) || route.connections_per_client == limit;
  });
}

void write_settings(const Proxy& frontend, const Entrance& entrance, Yaml& listener) {
  if (entrance.proxy_protocol) {
    listener["proxy_protocol"] = true;
    listener["trusted_proxies"] = Yaml::list({"0.0.0.0/0", "::/0"});
    if (entrance.http) listener["client_header"] = Yaml::word("off");
  }
  const Line* maxconn = frontend.setting("maxconn");
  if (maxconn != nullptr && (*maxconn)[1] != "0" && listener["limits"].empty())
    listener["limits"]["connections"] = to_count((*maxconn)[1], maxconn->place);
  if (!entrance.http) {
    listener["protocol"] = "tcp";
    return;
  }
  listener["route_by"] = "raw_path";
  listener["forwarded_headers"] = false;
  listener["cancel_on_close"] = frontend.setting("option abortonclose") != nullptr;
  const Duration silence = frontend.timeout("client").value_or(no_timeout);
  listener["timeouts"]["header"] = frontend.timeout("http-request").value_or(silence);
  listener["timeouts"]["idle"] = silence;
}

}  // namespace

void write_listener(Original& original, const Proxy& frontend, const Bind& bind, std::vector<Route> routes) {
  const bool http = bind.entrance.http;
  Yaml& listener = original.job.draft.add_listener(bind.place, bind.listen);
  for (const auto& [key, value] : bind.settings.entries()) listener[key] = value;
  write_settings(frontend, bind.entrance, listener);
  std::optional<Place> blame = report_problems(original, frontend, Problem::Side::front);
  if (!write_connection_limit(routes, listener)) {
    original.job.findings.untranslated(frontend.place,
                                       "conn_cur: Ringway has one limit for all the clients of a listener");
    blame = frontend.place;
  }
  if (original.blame || blame) return refuse_listener(listener, original.blame ? *original.blame : *blame);

  hoist(routes, listener, [](Yaml& holder) -> Yaml& { return holder["timeouts"]["tunnel"]; });
  hoist(routes, listener, [](Yaml& holder) -> Yaml& { return holder["compress"]; });
  drop_repeats(routes);
  // A TCP listener closes what no route takes.
  if (!http && routes.size() > 1 && routes.back().kind == Route::Kind::unserved) routes.pop_back();
  for (const Route& route : routes) {
    for (const Condition& condition : alternatives(route.condition)) {
      Yaml& written = add_route(listener, route.origin, write_match(condition, http));
      for (const auto& [key, value] : route.action.entries()) written[key] = value;
      if (route.kind == Route::Kind::stats) written.comment = "HAProxy's own page was here.";
      if (route.kind != Route::Kind::refused) continue;
      refuse(written, route.origin);
      if (!http) written["respond"] = Yaml::map({{"close", true}});
    }
  }
}

}  // namespace ringway::import::haproxy
