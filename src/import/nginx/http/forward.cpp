// `proxy_pass` and `grpc_pass`: where a request goes, with which target, and with which fields.
#include <algorithm>
#include <array>
#include <map>

#include "base/text.hpp"
#include "import/nginx/http/site.hpp"
#include "import/nginx/values/settings.hpp"
#include "import/patterns.hpp"

namespace ringway::import::nginx {
namespace {

struct Url {
  bool tls;
  std::string start;  // the scheme and the authority, as written
  std::string authority;
  Text rest;
};

bool starts_with_slash(const Text& text) {
  if (text.empty() || !text.head().empty()) return text.head().starts_with('/');
  const Piece& first = *text.pieces().front();
  if (first.kind == Piece::Kind::source)
    return first.text == "uri" || first.text == "nginx_uri" || first.text == "query_suffix";
  const std::size_t group = first.text.find('(');
  return first.kind == Piece::Kind::group && first.number == 1 && group != std::string::npos &&
         first.text.substr(group, 2) == "(/";
}

// Nothing while the backend still depends on the request.
std::optional<Url> split_url(const Text& url, const Directive& pass) {
  const std::string head = url.head();
  const std::size_t scheme = head.find("://");
  if (scheme == std::string::npos && pass.name != "grpc_pass") return std::nullopt;
  const std::size_t start = scheme == std::string::npos ? 0 : scheme + 3;
  const bool is_unix = head.substr(start, 5) == "unix:";
  const std::size_t end =
      std::min(is_unix ? head.find(':', start + 5) : head.find_first_of("/?", start), head.size());
  const Text rest = url.after(is_unix ? std::min(end + 1, head.size()) : end);
  if (end == start || (end == head.size() && !rest.empty() && !starts_with_slash(rest))) return std::nullopt;
  const std::string name = text::lower(head.substr(0, start));
  if (name != "http://" && name != "https://" && pass.name != "grpc_pass")
    reject(pass, "the scheme is http or https");
  return Url{name.ends_with("s://"), head.substr(0, end), head.substr(start, end - start), rest};
}

// The default Host.
std::string proxy_host(const Url& url) {
  if (url.authority.starts_with("unix:")) return "localhost";
  const std::string_view usual_port = url.tls ? ":443" : ":80";
  return url.authority.substr(
      0, url.authority.size() - (url.authority.ends_with(usual_port) ? usual_port.size() : 0));
}

// nginx keeps a path decoded, and escapes it again as it sends it.
Text escaped(const Text& path) {
  Text out;
  for (std::size_t i = 0; i < path.pieces().size(); ++i) {
    const Text piece = path.slice(i, i + 1);
    out += piece.constant() ? escaped_path(piece.head()) : piece;
  }
  return out;
}

// The innermost location's path, which a URI in proxy_pass replaces.
std::string location_path(const Way& way, const Directive& pass) {
  const auto blocks = way.scope.blocks();
  const Directive& location = **std::ranges::find(blocks, "location", &Directive::name);
  const std::string& first = location.args.front();
  if (first.starts_with('~') || first.starts_with('@') || location.all(pass.name) != std::vector{&pass})
    reject(pass, "it cannot have a URI under a pattern, a named location, an if or a limit_except");
  return location.args.size() == 1 && first.starts_with('=') ? first.substr(1) : location.args.back();
}

Text without_prefix(const Text& path, const std::string& prefix) {
  if (path.head().size() >= prefix.size()) return path.after(prefix.size());
  return Text::group(path, '^' + pattern_for(prefix) + "(.*)", 1);
}

// Ringway keeps the old query where the result has none, which is right only if the group runs to the end.
Text ending_in_query(const Text& target, const Directive& pass) {
  const Piece& last = *target.pieces().back();
  const auto runs_to_end = [](const Piece& group) {
    return group.kind == Piece::Kind::group && group.subject.only_source() == "uri" &&
           (group.text.ends_with(".*)") || group.text.ends_with(".*)$") || group.text.ends_with(".+)") ||
            group.text.ends_with(".+)$"));
  };
  const auto ends_well = [&](const Case& one) {
    return one.then.empty() || runs_to_end(*one.then.pieces().back());
  };
  if (!runs_to_end(last) && (last.cases.empty() || !std::ranges::all_of(last.cases, ends_well)))
    give_up(pass, "the importer cannot tell where the query is in this part of $request_uri");
  return target;
}

// Nothing if the target stays as the client sent it. Ringway adds the old query unless there is a question
// mark.
Text target_of(const Way& way, const Directive& pass, const Url& url) {
  if (text::is_one_of('$', pass.args[0]) && !url.rest.empty()) {
    if (url.rest.only_source() == "uri") return {};
    const std::size_t last = url.rest.pieces().size() - 1;
    Text whole = starts_with_slash(url.rest) ? url.rest : "/" + url.rest;
    const bool has_query = std::ranges::any_of(whole.pieces(), [](const auto& piece) {
      return piece->kind == Piece::Kind::literal && text::is_one_of('?', piece->text);
    });
    const std::string end = url.rest.slice(last).only_source();
    if (end == "query_suffix" && last > 0 && !has_query) return whole.slice(0, whole.pieces().size() - 1);
    if (has_query || end == "uri" || end == "query_suffix") return whole;
    if (whole.mentions("uri")) return ending_in_query(whole, pass);
    return whole + "?";
  }
  if (url.rest.empty() && way.target_is_as_sent) return {};
  const Text& path = way.bindings.values.at("uri");
  if (path.mentions("uri") || path.mentions("raw_query") || path.mentions("query_suffix"))
    give_up(pass, "after this rewrite, nginx escapes the client's target a second time; use $uri there");
  Text target = escaped(path);
  if (!url.rest.empty() && way.has_location_prefix) {
    const std::string prefix = location_path(way, pass);
    const bool is_exact = std::ranges::count(way.conditions, Condition{path, {Test::Kind::is, {prefix}}}) > 0;
    if (is_exact || url.rest != Text(prefix))
      target = url.rest + (is_exact ? Text() : escaped(without_prefix(path, prefix)));
  }
  if (!target.head().empty() && !starts_with_slash(target))
    give_up(pass, "the rewritten path does not start with a slash");
  const Text& args = way.bindings.values.at("args");
  return args.only_source() == "raw_query" ? target : target + "?" + args;
}

// Ringway writes the fields of a connection and of a body by itself.
bool is_ringways_own(const std::string& name) {
  constexpr std::array names{"connection", "upgrade",           "keep-alive",    "proxy-connection",
                             "te",         "transfer-encoding", "content-length"};
  return std::ranges::count(names, name) > 0;
}

Yaml request_edits(const Site& site, const Way& way, const Passing& passing, const Url& url) {
  Yaml edits = Yaml::map({{"set", {}}});
  std::map<std::string, Text> seen;
  for (const Directive* field : way.scope.all(passing.setting("set_header"))) {
    const std::string& name = field->args[0];
    if (is_ringways_own(text::lower(name))) {
      site.module.drop(*field, "Ringway writes this field itself");
      continue;
    }
    const bool is_timestamp = text::iequals(name, "X-Request-Start") || text::iequals(name, "X-Queue-Start");
    if (is_timestamp)
      site.module.note(*field, "Ringway sends no such time, so the backend cannot measure its queue");
    const Text value = is_timestamp ? Text() : site.expand(*field, field->args[1], way);
    const bool is_host = text::iequals(name, "Host");
    const auto [earlier, is_new] = seen.emplace(text::lower(name), value);
    if (is_host && (value.empty() || earlier->second != value))
      give_up(*field, "Ringway sends exactly one Host");
    if (!is_new && (earlier->second == value || value.empty())) continue;
    if (!is_new) {
      edits["add"][name] = as_field(value);
    } else if (value.empty()) {
      edits["remove"].add(name);
    } else if (text::lower(value.only_source()) != (is_host ? "authority" : "header:" + text::lower(name))) {
      edits["set"][name] = as_field(value);
    }
  }
  if (!seen.contains("host")) edits["set"]["Host"] = proxy_host(url);
  return edits;
}

// By default, nginx turns what proxy_pass does to a target round for a Location.
Yaml location_edits(const Site& site, const Way& way, const Directive& pass, const Url& url) {
  Yaml edits;
  const auto add = [&](const Directive& at, const std::string& start, const Text& replacement) {
    if (edits.find(start) == nullptr) edits[start] = as_field(absolute_location(site, way, at, replacement));
  };
  const auto add_default = [&] {
    if (text::is_one_of('$', pass.args[0]) || pass.name == "grpc_pass") return;
    add(pass, url.rest.empty() ? url.start + '/' : pass.args[0],
        url.rest.empty() ? "/" : location_path(way, pass));
  };
  const auto rules = way.scope.all("proxy_redirect");
  if (rules.empty()) add_default();
  for (const Directive* rule : rules) {
    if (rule->args.size() == 1) {
      if (rule->args[0] == "off") return {};
      if (rule->args[0] != "default") reject(*rule, "it takes off, default, or a start and its replacement");
      add_default();
      continue;
    }
    const Text start = rule->args[0].starts_with('~') ? Text() : site.expand(*rule, rule->args[0], way);
    if (start.empty() || !start.constant())
      give_up(*rule, "Ringway replaces only fixed text at the start of a Location");
    add(*rule, start.head(), site.expand(*rule, rule->args[1], way));
  }
  return edits;
}

Yaml compression(const Scope& scope) {
  std::vector<std::string> algorithms;
  std::vector<std::string> types{"text/html"};
  for (const auto& [module, algorithm] : {std::pair("brotli", "br"), std::pair("gzip", "gzip")}) {
    if (!scope.flag(module, false)) continue;
    algorithms.emplace_back(algorithm);
    for (const Directive* line : scope.all(std::string(module) + "_types")) {
      for (const std::string& type : line->args) {
        if ((type == "*" || (text::is_one_of('/', type) && type.find_first_of("*;,") == std::string::npos)) &&
            std::ranges::count(types, type) == 0)
          types.push_back(type);
      }
    }
  }
  if (algorithms.empty()) return {};
  const Directive* level = scope.find("gzip_comp_level");
  return Yaml::map({{"algorithms", Yaml::one_or_list(algorithms)},
                    {"types", Yaml::one_or_list(types)},
                    {"min_size", Yaml::size(scope.size("gzip_min_length", 20))},
                    {"level", level != nullptr ? read_number(*level, level->args[0]) : 1}});
}

// The pool, the target and the request's fields.
Passing pass_on(Yaml& action, Site& site, Way& way, const Directive& pass, const Url& url) {
  way.bindings.values["proxy_host"] = proxy_host(url);
  const std::size_t colon = url.authority.ends_with(']') ? std::string::npos : url.authority.rfind(':');
  way.bindings.values["proxy_port"] = colon != std::string::npos ? url.authority.substr(colon + 1)
                                      : url.tls                  ? "443"
                                                                 : "80";
  const Passing passing{pass, url.authority, url.tls, way.scope, way.bindings, site.port.maps_ipv4};
  if (const Text target = target_of(way, pass, url); !target.empty()) action["rewrite"] = as_url(target);
  action["request_headers"] = request_edits(site, way, passing, url);
  if (!way.scope.flag("proxy_pass_request_headers", true))
    give_up(*way.scope.find("proxy_pass_request_headers"), "Ringway removes fields only by name");
  site.module.pools.attach(action, passing);
  return passing;
}

void forward_to(Site& site, Way& way, const Directive& pass, const Url& url, Yaml action) {
  if (!way.scope.flag("proxy_pass_request_body", true))
    site.module.note(*way.scope.find("proxy_pass_request_body"),
                     "a client that asks here directly has its body passed on");
  check_error_pages(way, {413, 502, 504});
  const Passing passing = pass_on(action, site, way, pass, url);
  action.origin = pass.place;
  if (way.scope.flag(passing.setting("intercept_errors"), false)) {
    for (const Directive* page : way.scope.all("error_page"))
      give_up(*page, "Ringway passes a backend's errors on as they are");
  }
  action["rewrite_location"] = location_edits(site, way, pass, url);
  for (const Directive* hidden : way.scope.all(passing.setting("hide_header")))
    action["response_headers"]["remove"].add(hidden->args[0]);
  add_response_fields(action, site, way, 0);
  action["compress"] = compression(way.scope);
  action["timeouts"]["tunnel"] = std::max(way.scope.time(passing.setting("read_timeout"), 60s), 1ms);
  action["limits"]["body_size"] = way.body_limit == SIZE_MAX ? Yaml::word("off") : Yaml::size(way.body_limit);
  site.routes.add(way, std::move(action));
}

}  // namespace

const Directive* pass_of(const Scope& scope) {
  for (const Directive* block : scope.blocks()) {
    for (const char* name : {"proxy_pass", "grpc_pass"}) {
      const auto found = block->all(name);
      if (found.size() > 1) reject(*found.back(), "it is given twice");
      if (!found.empty()) return found.front();
    }
    if (block->name == "location") break;
  }
  return nullptr;
}

void forward(Site& site, Way& way, const Directive& pass, const Yaml& action) {
  const auto names_backend = [&](const Text& url) { return split_url(url, pass).has_value(); };
  site.routes.branch_on(
      way, site.expand(pass, pass.args[0], way), names_backend, [&](Way& inner, const Text& url) {
        if (const auto parts = split_url(url, pass)) return forward_to(site, inner, pass, *parts, action);
        if (!text::is_one_of('$', pass.args[0])) reject(pass, "it takes a URL, such as http://name");
        if (!url.constant())
          give_up(pass, "Ringway does not connect to where a request says; list the backends in a map");
        fail(site, inner, 500, action);
      });
}

Yaml subrequest(Site& site, Way& way, const Directive& pass) {
  const auto url = split_url(site.expand(pass, pass.args[0], way), pass);
  if (!url) give_up(pass, "Ringway asks one fixed pool to authenticate");
  Yaml action;
  way.scope.find("proxy_pass_request_body");  // a subrequest of Ringway's has none
  pass_on(action, site, way, pass, *url);
  if (!action["key"].empty()) give_up(pass, "its upstream has another key here than elsewhere");
  Yaml path = action["rewrite"].empty() ? as_url(Text::source("uri")) : action["rewrite"];
  if (path.text().ends_with('?')) path = path.text().substr(0, path.text().size() - 1);
  return Yaml::map({{"pool", action["pool"]},
                    {"path", path == "/" ? Yaml() : path},
                    {"request_headers", action["request_headers"]}});
}

}  // namespace ringway::import::nginx
