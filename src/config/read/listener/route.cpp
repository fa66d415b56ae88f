#include <algorithm>
#include <array>
#include <set>

#include "config/read/advice.hpp"
#include "config/read/value.hpp"

namespace ringway::config {
namespace {

constexpr std::string_view no_http = "this listener does not speak HTTP";

void read_fields(Section& section, std::string_view key, FieldValues& fields) {
  std::set<std::string> seen;
  section.read_pairs(key, fields, [&](const std::string& name) {
    if (!seen.insert(text::lower(as::field_name().parse(name))).second)
      throw std::invalid_argument("is given twice");
    Kind<expr::Value> kind = as::field();
    if (text::iequals(name, "Location")) kind.read_map = as::location().read_map;
    return kind;
  });
}

void read_edits(Section& section, HeaderEdits& edits) {
  read_fields(section, "set", edits.set);
  read_fields(section, "add", edits.add);
  section.read("remove", edits.remove, as::field_name());
}

void read_redirect(Section& section, Redirect& redirect) {
  if (section.has("location")) {
    section.read("location", redirect.location, as::location());
    section.refuse({"scheme", "host", "path"}, "\"location\" gives the whole URL");
  } else {
    section.read("scheme", redirect.scheme, as::one_of({"http", "https"}));
    section.read("host", redirect.host, as::authority());
    section.read("path", redirect.path, as::url_path());
    if (!section.has("scheme") && !section.has("host") && !section.has("path"))
      section.error(R"(a redirect needs "location", "scheme", "host" or "path", or it would loop)");
  }
  if (redirect.host && redirect.host->starts_with(':'))
    section.report().warn(section.mark("host"),
                          "host: a port needs a name before it; for the request's own, use \"location\"");
  section.read("status", redirect.status, as::integer<int>(301, 308));
  if (redirect.status > 303 && redirect.status < 307) {
    section.error("status", "a redirect's status is 301, 302, 303, 307 or 308");
  }
}

void read_split(Section& section, Split& split, const Offer& offer) {
  constexpr std::size_t max_pools = 1000;
  read_key(section, split.key);
  advice::on_key(section, split.key, std::array{offer});
  if (!split.key.empty() && !offer.has_any(split.key))
    section.error("key", "this listener's traffic never has the key " + split.key.front().text());
  const std::size_t errors = section.report().error_count();
  section.read_pairs("pools", split.pools, [](const std::string&) { return as::integer(0, max_weight); });
  if (split.pools.size() > max_pools)
    section.error("pools", fmt::format("a split has a limit of {} pools", max_pools));
  const auto takes_some = [](const auto& pool) { return pool.second > 0; };
  if (errors == section.report().error_count() && std::ranges::none_of(split.pools, takes_some))
    section.error("pools",
                  "a split needs a pool with a weight above 0, as in pools: {stable: 95, canary: 5}");
}

void read_respond(Section& section, Respond& respond, bool http) {
  section.read("close", respond.close, as::boolean());
  if (!http && !respond.close)
    section.error(fmt::format("{}, so it can only close: {{close: true}}", no_http));
  if (respond.close || !http) return section.refuse({"status", "body"}, "there is no answer");
  section.read("status", respond.status, as::integer<int>(200, 599));
  if (respond.status == 204 || respond.status == 205 || respond.status == 304) {
    section.refuse({"body"}, "this status has no body");
  } else {
    section.read("body", respond.body, as::body());
  }
}

void read_http_forwarding(Section& section, Route& route) {
  section.read("strip_prefix", route.strip_prefix, as::boolean());
  if (route.strip_prefix && !route.match.path_prefix)
    section.refuse({"strip_prefix"}, "the route has no path_prefix");
  section.read("rewrite", route.rewrite, as::target());
  if (route.strip_prefix && route.rewrite)
    section.error("rewrite", R"(give "strip_prefix" or "rewrite", not both)");
  section.section("request_headers",
                  [&](Section& inner) { read_request_edits(inner, route.request_headers); });
  section.read_pairs("rewrite_location", route.rewrite_location, [](const std::string& start) {
    as::name().parse(start);
    return as::field();
  });
  section.section("limits", [&](Section& inner) {
    if (!inner.has("body_size")) return inner.read("body_size", route.body_size, as::size(0));
    std::optional<std::size_t> limit;
    inner.read("body_size", limit, as::either("off", as::size(0)));
    advice::on_body_size(inner, limit);
    route.body_size = limit.value_or(SIZE_MAX);
  });
}

void read_response_edits(Section& section, Route& route) {
  read_edits(section, route.response_headers);
  section.section("on_success", [&](Section& inner) { read_edits(inner, route.success_headers); });
}

void read_forwarding(Section& section, Route& route, Protocol protocol) {
  read_key(section, route.key);
  section.section("timeouts", [&](Section& inner) {
    inner.read("connect", route.timeouts.connect, as::duration());
    inner.read("tunnel", route.timeouts.tunnel, as::duration());
    if (protocol == Protocol::http) {
      inner.read("response", route.timeouts.response, as::duration());
      inner.read("idle", route.timeouts.idle, as::duration());
    } else {
      inner.refuse({"response", "idle"}, no_http);
    }
  });
}

}  // namespace

void read_request_edits(Section& section, HeaderEdits& edits) {
  read_edits(section, edits);
  const auto is_host = [](std::string_view name) { return text::iequals(name, "Host"); };
  if (std::ranges::any_of(edits.remove, is_host)) section.error("remove", "Host can be set, not removed");
  if (std::ranges::any_of(edits.add, is_host, &FieldValues::value_type::first))
    section.error("add", "Host can be set, not added");
}

void read_habits(Section& section, Listener& listener) {
  if (listener.protocol != Protocol::http) {
    return section.refuse(
        {"route_by", "forwarded_headers", "underscores_in_headers", "absolute_redirects", "client_header"},
        no_http);
  }
  Habits& habits = listener.habits;
  section.read("route_by", habits.route_by,
               as::choice<Habits::RouteBy>({"path", "decoded_path", "raw_path"}));
  section.read("forwarded_headers", habits.forwarded_headers, as::boolean());
  section.read("underscores_in_headers", habits.underscores_in_headers, as::boolean());
  section.read("absolute_redirects", habits.absolute_redirects, as::boolean());
  if (listener.trusted_proxies.empty())
    return section.refuse({"client_header"}, "there are no trusted_proxies");
  section.read("client_header", habits.client_header, as::token());
  if (habits.client_header == "off" || habits.client_header == "false") habits.client_header = "";
}

Route read_route(Section& section, const Listener& listener, std::vector<PoolUse>& uses) {
  Route route;
  route.origin = section.report().place(section.mark());
  section.section("match", [&](Section& inner) { read_match(inner, route.match, listener.protocol); });
  route.stages = listener.stages;
  read_stages(section, route.stages, listener, uses);
  const Offer offer(listener, route.stages);
  section.read("pool", route.pool, as::name());
  section.feature("split", route.split, false,
                  [&](Section& inner, Split& split) { read_split(inner, split, offer); });

  const bool http = listener.protocol == Protocol::http;
  section.feature("respond", route.respond, false,
                  [&](Section& inner, Respond& respond) { read_respond(inner, respond, http); });
  if (http) {
    section.feature("redirect", route.redirect, false, read_redirect);
    section.section("response_headers", [&](Section& inner) { read_response_edits(inner, route); });
  } else {
    section.refuse({"redirect", "strip_prefix", "rewrite", "rewrite_location", "limits", "request_headers",
                    "response_headers"},
                   no_http);
  }
  if (route.redirect || route.respond) {
    section.refuse(
        {"key", "strip_prefix", "rewrite", "rewrite_location", "limits", "timeouts", "request_headers"},
        "this route answers by itself");
  } else {
    read_forwarding(section, route, listener.protocol);
    if (http) read_http_forwarding(section, route);
  }

  const std::array actions{section.has("pool"), route.split.has_value(), route.redirect.has_value(),
                           route.respond.has_value()};
  if (std::ranges::count(actions, true) != 1) {
    section.error(http ? R"(a route needs exactly one of "pool", "split", "redirect" and "respond")"
                       : R"(a route needs "pool" or "split", and not both)");
  }
  const auto use = [&](const std::string& pool, std::string_view setting) {
    uses.push_back({pool, section.mark(setting), listener.protocol, offer, route.key});
  };
  if (route.pool) use(*route.pool, "pool");
  if (route.split) {
    for (const auto& share : route.split->pools) use(share.first, "split");
  }
  advice::on_key(section, route.key, std::array{offer});
  advice::on_route(section, route);
  return route;
}

}  // namespace ringway::config
