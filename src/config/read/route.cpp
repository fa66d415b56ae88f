#include <algorithm>

#include "config/read/readers.hpp"

namespace ringway::config {
namespace {

Kind<std::string> host_pattern() {
  return {[](std::string_view text) {
            if (text.ends_with('.')) text.remove_suffix(1);
            const bool bracketed = text.starts_with('[') && text.ends_with(']');
            // In the form that clients put into Host.
            if (const auto ip = Ip::parse(bracketed ? text.substr(1, text.size() - 2) : text))
              return ip->is_v4() ? ip->text() : '[' + ip->text() + ']';
            if (text != "*" && !is_host_name(text.substr(text.starts_with("*.") ? 2 : 0))) {
              throw std::invalid_argument(fmt::format(
                  R"("{}" is not a name such as example.com or "*.example.com", without a port)", text));
            }
            return text::lower(text);
          },
          literal};
}

Kind<std::string> matched_path() {
  return {[](std::string_view text) {
            if (text.find_first_of("?#*") != std::string_view::npos) {
              throw std::invalid_argument("takes a plain path, with no query and no wildcard");
            }
            return as::url_path().parse(text);
          },
          literal};
}

void read_match(Section& section, Match& match, Protocol protocol) {
  section.refuse_empty({"host", "sni", "methods"});
  if (protocol == Protocol::tcp) {
    section.read("sni", match.hosts, host_pattern());
    section.refuse({"host", "path", "path_prefix", "methods", "headers"}, "a TCP route matches on \"sni\"");
    return;
  }
  section.read("host", match.hosts, host_pattern());
  section.read("path", match.path, matched_path());
  section.read("path_prefix", match.path_prefix, matched_path());
  section.read("methods", match.methods, as::method());
  section.read_pairs("headers", match.headers, as::token(), as::field_value());
  section.refuse({"sni"}, "an HTTP route matches on \"host\"");
  if (match.path && match.path_prefix)
    section.error("path_prefix", R"(give "path" or "path_prefix", not both)");
}

void read_edits(Section& section, HeaderEdits& edits) {
  section.read_pairs("set", edits.set, as::field_name(), as::field_value());
  section.read("remove", edits.remove, as::field_name());
}

void read_redirect(Section& section, Redirect& redirect) {
  section.read("scheme", redirect.scheme, as::one_of({"http", "https"}));
  section.read("host", redirect.host, as::authority());
  section.read("path", redirect.path, as::url_path());
  section.read("status", redirect.status, as::integer<int>(301, 308));
  if (redirect.status > 303 && redirect.status < 307) {
    section.error("status", "a redirect's status is 301, 302, 303, 307 or 308");
  }
  if (!section.has("scheme") && !section.has("host") && !section.has("path")) {
    section.error(R"(a redirect needs "scheme", "host" or "path", or it would loop)");
  }
}

void read_respond(Section& section, Respond& respond) {
  section.read("status", respond.status, as::integer<int>(200, 599));
  if (respond.status == 204 || respond.status == 205 || respond.status == 304) {
    section.refuse({"body"}, "this status has no body");
  } else {
    section.read("body", respond.body, as::any_text());
  }
}

void read_http_forwarding(Section& section, Route& route) {
  section.read("strip_prefix", route.strip_prefix, as::boolean());
  if (route.strip_prefix && !route.match.path_prefix)
    section.refuse({"strip_prefix"}, "the route has no path_prefix");
  section.section("request_headers", [&](Section& inner) {
    read_edits(inner, route.request_headers);
    const auto is_host = [](std::string_view name) { return text::iequals(name, "Host"); };
    if (std::ranges::any_of(route.request_headers.remove, is_host))
      inner.error("remove", "Host can be set, not removed");
  });
}

void read_forwarding(Section& section, Route& route, Protocol protocol) {
  section.refuse_empty({"key"});
  section.read("key", route.key, as::key());
  section.section("timeouts", [&](Section& inner) {
    inner.read("connect", route.timeouts.connect, as::duration());
    inner.read("tunnel", route.timeouts.tunnel, as::duration());
    if (protocol == Protocol::http) {
      inner.read("response", route.timeouts.response, as::duration());
      inner.read("idle", route.timeouts.idle, as::duration());
    } else {
      inner.refuse({"response", "idle"}, "this listener does not speak HTTP");
    }
  });
}

}  // namespace

Route read_route(Section& section, const Listener& listener, std::vector<PoolUse>& uses) {
  Route route;
  section.section("match", [&](Section& inner) { read_match(inner, route.match, listener.protocol); });
  section.read("pool", route.pool, as::name());

  const bool http = listener.protocol == Protocol::http;
  if (http) {
    section.feature("redirect", route.redirect, false, read_redirect);
    section.feature("respond", route.respond, false, read_respond);
    section.section("response_headers", [&](Section& inner) { read_edits(inner, route.response_headers); });
  } else {
    section.refuse({"redirect", "respond", "strip_prefix", "request_headers", "response_headers"},
                   "this listener does not speak HTTP");
  }
  if (route.redirect || route.respond) {
    section.refuse({"key", "strip_prefix", "timeouts", "request_headers"}, "this route answers by itself");
  } else {
    read_forwarding(section, route, listener.protocol);
    if (http) read_http_forwarding(section, route);
  }

  const std::array actions{section.has("pool"), route.redirect.has_value(), route.respond.has_value()};
  if (std::ranges::count(actions, true) != 1) {
    section.error(http ? R"(a route needs exactly one of "pool", "redirect" and "respond")"
                       : "a route needs \"pool\"");
  }
  if (route.pool)
    uses.push_back(
        {*route.pool, section.mark("pool"), listener.protocol, listener.tls.has_value(), route.key});
  return route;
}

}  // namespace ringway::config
