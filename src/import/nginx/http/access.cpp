// What stands between a location and its content: limits, addresses and authentication.
#include <algorithm>
#include <set>

#include "base/text.hpp"
#include "expr/pattern.hpp"
#include "import/nginx/http/site.hpp"
#include "import/nginx/limits.hpp"

namespace ringway::import::nginx {
namespace {

constexpr std::string_view no_files = "Ringway serves no files; keep nginx behind it for this route";

const Directive* unless_off(const Directive* directive) {
  return directive != nullptr && directive->args[0] != "off" ? directive : nullptr;
}

// Without a file of users, nginx asks for no password.
Yaml basic_auth(const Site& site, Way& way) {
  const Directive* realm = unless_off(way.scope.find("auth_basic"));
  const Directive* users = realm != nullptr ? way.scope.find("auth_basic_user_file") : nullptr;
  if (users == nullptr) return {};
  if (text::is_one_of('$', realm->args[0])) give_up(*realm, "Ringway's realm is fixed text");
  way.bindings.values["remote_user"] = Text::source("auth:user");
  const std::string name(text::trim(realm->args[0]));
  return Yaml::map({{"basic", site.module.file(*users)}, {"realm", name == "Restricted" ? Yaml() : name}});
}

bool reads_target(const Directive& step) {
  static const expr::Pattern variable(R"(\$\{?(uri|document_uri|args|is_args|query_string|arg_))");
  return std::ranges::any_of(step.args, [](const std::string& arg) { return variable.search(arg); });
}

void add_assigned(std::set<std::string>& names, const Directive& block) {
  for (const Directive& step : block.children) {
    if (step.name == "set") names.insert(text::lower(step.args[0]));
    if (step.name == "if") add_assigned(names, step);
  }
}

// A subrequest runs the server's script again, which must come to the same as it did for the request.
void check_second_run(const Directive& block, const std::string& path,
                      const std::set<std::string>& set_later) {
  for (const Directive& step : block.children) {
    bool differs = (step.name == "if" || step.name == "set") && reads_target(step);
    differs = differs || (step.name == "set" && set_later.contains(text::lower(step.args[0])));
    if (step.name == "rewrite" && block.name == "server")
      differs =
          Condition{path, {Test::Kind::regex, {read_pattern(step, step.args[0], false)}}}.outcome() == true;
    if (differs) give_up(step, "nginx runs this again for an auth_request, with another result");
    if (step.name == "if") check_second_run(step, path, set_later);
  }
}

// The location of a subrequest may only set variables.
Way way_of_subrequest(const Site& site, const Way& way, const Directive& request) {
  const std::string& path = request.args[0];
  const std::optional<Scope> location = location_for(server_of(way), path);
  if (!location || pass_of(*location) == nullptr)
    give_up(request, "it must lead to a location with proxy_pass");
  Way inner = way;
  inner.scope = *location;
  for (const Directive* block : location->blocks()) block->entered = true;
  inner.target_is_as_sent = false;
  inner.has_location_prefix = true;
  inner.bindings.values["uri"] = path;
  inner.bindings.values["args"] = Text();
  site.module.survey.check(inner.scope, Survey::Phase::content);
  for (const Directive& step : location->block().children) {
    if (step.name == "if" || step.name == "rewrite" || step.name == "return" || step.name == "limit_req" ||
        step.name == "limit_conn")
      give_up(step, "this is in the way of an auth_request");
  }
  std::set<std::string> set_later;
  for (const Directive* block : way.scope.blocks()) {
    if (block->name == "location") add_assigned(set_later, *block);
  }
  check_second_run(server_of(way).block(), path, set_later);
  for (const Directive* set : location->block().all("set"))
    inner.bindings.assign(*set, site.expand(*set, set->args[1], inner));
  return inner;
}

Yaml asking_auth(Site& site, Way& way) {
  const Directive* request = unless_off(way.scope.find("auth_request"));
  if (request == nullptr) return {};
  Way inner = way_of_subrequest(site, way, *request);
  Yaml auth = subrequest(site, inner, *pass_of(inner.scope));
  site.module.note(*request,
                   "a client that is turned away gets the service's own answer, whatever its status");
  constexpr std::string_view from_answer = "$upstream_http_";
  std::vector<std::string> copied;
  for (const Directive* set : way.scope.all("auth_request_set")) {
    const std::string name = text::lower(set->args[1]);
    if (name == "$upstream_http_set_cookie" || name == "$upstream_status") {
      // Ringway passes the service's cookies on by itself, and has only admitted requests left.
      way.bindings.assign(*set, name == "$upstream_status" ? "200" : "");
    } else if (name.starts_with(from_answer) && name.rfind('$') == 0) {
      way.bindings.assign(
          *set, Text::source("auth:" + copied.emplace_back(field_name(name.substr(from_answer.size())))));
    } else {
      way.bindings.assign(*set, site.expand(*set, set->args[1], way));
    }
  }
  auth["copy_headers"] = Yaml::list(copied);
  return auth;
}

Yaml authentication(Site& site, Way& way) {
  Yaml basic = basic_auth(site, way);
  Yaml asking = asking_auth(site, way);
  if (!basic.empty() && !asking.empty())
    give_up(*way.scope.find("auth_request"), "Ringway has either this or auth_basic on a route");
  if (!basic.empty()) check_error_pages(way, {401});
  if (basic.empty() && !asking.empty()) {
    check_error_pages(way, {403});
    asking["sign_in"] = sign_in_page(site, way);
  }
  return basic.empty() ? asking : basic;
}

// Files are looked for under `root`. Where none is set, nothing is taken to be there.
void serve_content(Site& site, Way& way, const Yaml& action) {
  site.module.survey.check(way.scope, Survey::Phase::content);
  const auto find_files = [&] {
    const Directive* alias = way.scope.find("alias");
    return alias != nullptr ? alias : way.scope.find("root");
  };
  for (const Directive* tries : way.scope.block().all("try_files")) {
    const auto is_no_file = [](const std::string& name) {
      return name.empty() || name == "/dev/null" || name == "/nonexistent";
    };
    const std::string& last = tries->args.back();
    if (!std::all_of(tries->args.begin(), tries->args.end() - 1, is_no_file)) {
      if (find_files() != nullptr) give_up(*tries, no_files);
      site.module.note(*tries, "no root is set, so no file is taken to be there");
    }
    if (last.starts_with('='))
      return fail(site, way, static_cast<int>(std::clamp(read_number(*tries, last.substr(1)), 200U, 599U)),
                  action);
    if (!last.starts_with('@')) give_up(*tries, no_files);
    // The named location inherits from the server alone, but the request has passed these checks already.
    way.passed = action;
    return enter_named_location(site, way, *tries, last);
  }
  if (const Directive* pass = pass_of(way.scope)) return forward(site, way, *pass, action);
  if (site.module.survey.is_error_page(way.scope.block()) && way.scope.block().args.front() == "=") {
    site.module.note(way.scope.block(),
                     "Ringway writes its own error pages, so asking for this one by name gets 404");
    return fail(site, way, 404, action);
  }
  if (const Directive* files = find_files()) {
    const Directive& block = way.scope.block();
    give_up(block.name == "location" ? block : *files, no_files);
  }
  site.module.note(way.scope.block(),
                   "what it does not pass on gets 404; nginx would look in its default html folder");
  const Condition unusual =
      Condition::unless({{Text::source("method"), {Test::Kind::is, {"GET", "HEAD", "POST"}}}});
  if (site.routes.branch(way, {unusual}, [&](Way& inner) { fail(site, inner, 405, action); }))
    fail(site, way, 404, action);
}

// What was demanded before a jump to a named location still holds.
void carry_over(Yaml& action, const Way& way) {
  for (const auto& [key, value] : way.passed.entries()) {
    if (!value.empty() && !action[key].empty() && action[key] != value && key == "auth")
      give_up(way.scope.block(), "Ringway authenticates a request only once");
    if (!value.empty()) action[key] = value;
  }
}

}  // namespace

void serve(Site& site, Way& way) {
  site.module.survey.check(way.scope, Survey::Phase::arrival);
  check_transport(way.scope, site.port, site.module);
  check_connection_limit(way.scope, site.port, site.module);
  Yaml action = Yaml::map({{"rate_limit", rate_limits(way, site.module)}});
  if (!action.empty()) check_error_pages(way, {429, 503});
  carry_over(action, way);

  const bool on_unix_socket = site.port.widest().address.kind == Address::Kind::path;
  const bool any_will_do =
      way.scope.word("satisfy", "all") == "any" && (unless_off(way.scope.find("auth_request")) != nullptr ||
                                                    (unless_off(way.scope.find("auth_basic")) != nullptr &&
                                                     way.scope.find("auth_basic_user_file") != nullptr));
  for (const Conditions& conditions :
       address_rules(way, site.module, any_will_do ? "allow" : "deny", on_unix_socket)) {
    const bool has_more = site.routes.branch(way, conditions, [&](Way& inner) {
      any_will_do ? serve_content(site, inner, action) : fail(site, inner, 403, action);
    });
    if (!has_more) return;
  }
  action["auth"] = authentication(site, way);
  carry_over(action, way);
  serve_content(site, way, action);
}

}  // namespace ringway::import::nginx
