// What all the requests on one HTTP listener are followed with.
#pragma once

#include "import/nginx/ports.hpp"
#include "import/nginx/routes.hpp"

namespace ringway::import::nginx {

struct Site {
  Module& module;
  const Port& port;
  Routes routes;
  bool absolute_redirects;  // whether the listener makes them so
  std::string backend_header = {};

  Text expand(const Directive& at, std::string_view text, const Way& way) const {
    return module.variables.expand(at, text, way.bindings);
  }
};

// The phases of a request in nginx. Each adds routes for all the requests of its way, or gives up.

/// Runs the `rewrite`, `return`, `if` and `set` of the way's server or location, and goes on from there.
void run_script(Site& site, Way& way);
/// Chooses a location by the path as it is now.
void find_location(Site& site, Way& way);
/// `name` starts with @.
void enter_named_location(Site& site, Way& way, const Directive& from, const std::string& name);
/// Limits, addresses and authentication, and then the content.
void serve(Site& site, Way& way);

/// The scope that serves a fixed path, if any does.
std::optional<Scope> location_for(const Scope& server, const std::string& path);
/// Gives up on `from` if there is none.
Scope named_location(const Way& way, const Directive& from, const std::string& name);
/// The way's server.
Scope server_of(const Way& way);

// Answers. `action` holds what the earlier phases have decided.

/// As nginx does with a status of its own, which `error_page` may turn into something else.
void fail(Site& site, Way& way, int status, Yaml action = {});
void redirect(Site& site, const Way& way, const Directive& at, int status, const Text& location);
void respond(Site& site, const Way& way, int status, const Text& body, Yaml action = {});
/// `add_header` and `expires`. `status` is 0 where a backend decides it.
void add_response_fields(Yaml& action, Site& site, const Way& way, int status);
/// A location that starts with a slash gets what nginx would put before it, unless the listener does that.
Text absolute_location(const Site& site, const Way& way, const Directive& at, const Text& location);
/// Where `error_page` sends a client instead of answering 401, if anywhere.
Yaml sign_in_page(const Site& site, Way way);
/// Gives up if `error_page` does more for one of these statuses than change the page.
void check_error_pages(const Way& way, std::initializer_list<int> statuses);

// Backends.

/// The `proxy_pass` or `grpc_pass` that serves this scope, if any.
const Directive* pass_of(const Scope& scope);
void forward(Site& site, Way& way, const Directive& pass, const Yaml& action);
/// The pool, the path and the fields of an `auth_request` that goes to this way's location.
Yaml subrequest(Site& site, Way& way, const Directive& pass);

}  // namespace ringway::import::nginx
