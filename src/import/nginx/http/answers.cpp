// The answers that nginx gives by itself, and the fields that it adds to any answer.
#include <algorithm>
#include <array>
#include <map>

#include <fmt/core.h>

#include "base/text.hpp"
#include "import/nginx/http/site.hpp"
#include "import/nginx/values/settings.hpp"
#include "route/edits.hpp"

namespace ringway::import::nginx {
namespace {

const Directive* error_page_for(const Way& way, int status) {
  if (way.is_error_page) return nullptr;
  for (const Directive* page : way.scope.all("error_page")) {
    if (std::count(page->args.begin(), page->args.end() - 1, std::to_string(status)) > 0) return page;
  }
  return nullptr;
}

// The page's own location can still answer with another status.
bool keeps_status(const Way& way, const Directive& page) {
  if (!only_changes_page(page)) return false;
  const std::optional<Scope> location = location_for(server_of(way), page.args.back());
  if (!location) return true;
  const auto returns = location->block().all("return");
  return returns.empty() ||
         (returns.front()->args.size() == 2 && !returns.front()->args.front().starts_with("30"));
}

Text with_escaped_blanks(const Text& location) {
  Text out;
  for (std::size_t i = 0; i < location.pieces().size(); ++i) {
    const Text piece = location.slice(i, i + 1);
    std::string escaped;
    for (const char letter : piece.head()) {
      if (letter > ' ' && letter <= '~' && letter != '\\') {
        escaped += letter;
      } else {
        text::append_escape(escaped, letter);
      }
    }
    out += piece.constant() ? escaped : piece;
  }
  return out;
}

Text with_origin(const Text& origin, const Text& location) {
  if (location.empty()) return location;
  const Piece& first = *location.pieces().front();
  if (first.kind != Piece::Kind::choice) {
    const bool is_url = first.kind == Piece::Kind::literal ? !first.text.starts_with('/')
                                                           : location.slice(1).head().starts_with("://");
    return is_url ? location : origin + location;
  }
  std::vector<Case> cases = first.cases;
  for (Case& one : cases) one.then = with_origin(origin, one.then);
  return Text::choice(first.subject, cases) + location.slice(1);
}

// Ringway would make a path of it, so that nobody can be sent to a host of a stranger's choice.
bool starts_with_clients_text(const Text& location) {
  if (location.empty() || !location.head().empty() || location.slice(1).head().starts_with("://"))
    return false;
  const Piece& first = *location.pieces().front();
  if (first.kind == Piece::Kind::choice)
    return std::ranges::any_of(first.cases,
                               [](const Case& one) { return starts_with_clients_text(one.then); });
  const std::string source = first.kind == Piece::Kind::group ? first.subject.only_source() : first.text;
  return source != "uri" && source != "nginx_uri";
}

// The routes of a `return` still hold what a request had to pass before a jump.
void add_answer(Site& site, const Way& way, Yaml action, int status) {
  check_transport(way.scope, site.port, site.module);
  for (const auto& [key, value] : way.passed.entries()) {
    if (action[key].empty()) action[key] = value;
  }
  add_response_fields(action, site, way, status);
  site.routes.add(way, std::move(action));
}

Yaml location_value(const Site& site, const Way& way, const Directive& at, const Text& location) {
  if (starts_with_clients_text(location))
    give_up(at, "Ringway does not redirect to a URL that the client supplies");
  return as_url(with_escaped_blanks(absolute_location(site, way, at, location)));
}

// Ringway has the backend's name, and keeps the other figures for its log. Returns whether the field is such.
bool take_diagnostic(Site& site, const Directive& field) {
  const std::string& value = field.args[1];
  if (value == "$upstream_addr" && (site.backend_header.empty() || site.backend_header == field.args[0])) {
    site.backend_header = field.args[0];
    site.module.note(field, "Ringway names the last backend, on every route of the listener");
    return true;
  }
  constexpr std::array figures{
      "$upstream_addr",         "$upstream_status",      "$upstream_cache_status", "$upstream_response_time",
      "$upstream_connect_time", "$upstream_header_time", "$request_time"};
  const bool is_figure =
      std::ranges::any_of(figures, [&](const char* name) { return value.find(name) != std::string::npos; });
  if (is_figure) site.module.drop(field, "Ringway has such figures in its access log");
  return is_figure;
}

void add_expiry(Yaml& edits, const Site& site, const Way& way) {
  const Directive* expires = way.scope.find("expires");
  if (expires == nullptr || expires->args[0] == "off") return;
  const std::string& time = expires->args[0];
  if (expires->args.size() > 1 || time.find_first_of("$@") != std::string::npos)
    give_up(*expires, "only a fixed time can be translated");
  if (time == "epoch" || time.starts_with('-')) {
    edits["set"]["Cache-Control"] = "no-cache";
  } else {
    const Duration age =
        time == "max" ? 3650 * 24h : read_time(*expires, time.substr(time.starts_with('+') ? 1 : 0));
    edits["set"]["Cache-Control"] = fmt::format("max-age={}", age / 1s);
  }
  edits["remove"].add("Expires");
  site.module.note(*expires, "Ringway writes Cache-Control alone, which overrides Expires anyway");
}

bool is_ringways_own(const std::string& name) {
  return std::ranges::count(
             std::array{"content-length", "transfer-encoding", "connection", "upgrade", "keep-alive"},
             text::lower(name)) > 0;
}

}  // namespace

void check_error_pages(const Way& way, std::initializer_list<int> statuses) {
  for (const int status : statuses) {
    const Directive* page = error_page_for(way, status);
    if (page != nullptr && !keeps_status(way, *page))
      give_up(*page, "Ringway cannot turn this error into another answer");
  }
}

Yaml sign_in_page(const Site& site, Way way) {
  const Directive* page = error_page_for(way, 401);
  if (page == nullptr || keeps_status(way, *page)) return {};
  const std::string given = new_status(*page);
  const Directive* source = page;
  if (page->args.back().starts_with('@') && (given == "=" || given == "=302")) {
    way.scope = named_location(way, *page, page->args.back());
    site.module.survey.check(way.scope, Survey::Phase::arrival);
    const auto is_more = [](const Directive& step) {
      return step.name != "return" && step.name != "internal" && step.name != "set";
    };
    const auto returns = way.scope.block().all("return");
    if (returns.size() != 1 || returns[0]->args.front() != "302" ||
        std::ranges::any_of(way.scope.block().children, is_more))
      give_up(*page, "the named location may only return 302");
    for (const Directive* set : way.scope.block().all("set"))
      way.bindings.assign(*set, site.expand(*set, set->args[1], way));
    source = returns[0];
  } else if (page->args.back().find_first_of("/@") == 0 || (given.size() > 1 && given != "=302")) {
    give_up(*page, "Ringway can turn this error only into a redirect with 302");
  }
  return location_value(site, way, *source, site.expand(*source, source->args.back(), way));
}

void fail(Site& site, Way& way, int status, Yaml action) {
  if (status == 444) return site.routes.add(way, Yaml::map({{"respond", Yaml::map({{"close", true}})}}));
  const Directive* page = error_page_for(way, status);
  if (page == nullptr || keeps_status(way, *page)) return respond(site, way, status, {}, std::move(action));
  const std::string& target = page->args.back();
  const std::string given = new_status(*page);
  way.is_error_page = true;
  for (const auto& [key, value] : action.entries()) {
    if (!value.empty()) way.passed[key] = value;
  }
  if (target.starts_with('@') && given == "=") return enter_named_location(site, way, *page, target);
  if (!target.starts_with("http")) give_up(*page, "Ringway cannot turn this error into another answer");
  const bool has_own_status = given == "=301" || given == "=303" || given == "=307" || given == "=308";
  redirect(site, way, *page, has_own_status ? static_cast<int>(read_number(*page, given.substr(1))) : 302,
           site.expand(*page, target, way));
}

Text absolute_location(const Site& site, const Way& way, const Directive& at, const Text& location) {
  const bool keeps_port = way.scope.flag("port_in_redirect", true);
  const bool names_server = way.scope.flag("server_name_in_redirect", false);
  if (!way.scope.flag("absolute_redirect", true) || (site.absolute_redirects && keeps_port && !names_server))
    return location;
  const Socket& socket = site.port.widest();
  const bool has_port =
      keeps_port && socket.address.port != 0 && socket.address.port != (socket.ssl ? 443 : 80);
  const std::string origin =
      fmt::format("$scheme://${}{}", names_server ? "server_name" : "host", has_port ? ":$server_port" : "");
  return with_origin(site.expand(at, origin, way), location);
}

void redirect(Site& site, const Way& way, const Directive& at, int status, const Text& location) {
  Yaml action;
  action.origin = at.place;
  action["redirect"]["location"] = location_value(site, way, at, location);
  action["redirect"]["status"] = status;
  add_answer(site, way, std::move(action), status);
}

void respond(Site& site, const Way& way, int status, const Text& body, Yaml action) {
  action["respond"]["status"] = status;
  if (!body.empty() && status != 204 && status != 304) {
    action["respond"]["body"] = as_value(body);
    const std::string type = way.scope.word("default_type", "text/plain");
    if (type != "text/plain") action["response_headers"]["set"]["Content-Type"] = type;
  }
  add_answer(site, way, std::move(action), status);
}

void add_response_fields(Yaml& action, Site& site, const Way& way, int status) {
  Yaml& edits = action["response_headers"];
  Yaml on_failure;
  Yaml& on_success = status == 0 ? edits["on_success"] : route::is_success(status) ? edits : on_failure;
  add_expiry(on_success, site, way);
  std::map<std::pair<Yaml*, std::string>, std::pair<std::string, Text>> added;
  for (const Directive* field : way.scope.all("add_header")) {
    const std::string& name = field->args[0];
    if (field->args.size() == 3 && field->args[2] != "always")
      reject(*field, "only \"always\" may follow the value");
    if (is_ringways_own(name) || text::iequals(name, "Alt-Svc")) {
      site.module.drop(*field, "it describes nginx's own connections");
      continue;
    }
    if (take_diagnostic(site, *field)) continue;
    const Text value = site.expand(*field, field->args[1], way);
    if (value.empty()) continue;
    Yaml* holder = field->args.size() == 3 ? &edits : &on_success;
    const auto [entry, is_new] = added.try_emplace({holder, text::lower(name)}, name, value);
    auto& [spelling, whole] = entry->second;
    if (!is_new && text::iequals(name, "Set-Cookie")) give_up(*field, "a route adds only one cookie");
    if (!is_new && whole != value) whole += ", " + value;
    const bool replaces = status != 0 && text::iequals(name, "Content-Type");
    (*holder)[replaces ? "set" : "add"][replaces ? "Content-Type" : spelling] = as_field(whole);
  }
}

}  // namespace ringway::import::nginx
