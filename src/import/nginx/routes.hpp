// A listener's routes, found by following every way that a request can take through nginx.
//
// Each branch adds routes until one takes all of its requests. So the routes after it need not exclude those.
#pragma once

#include <functional>
#include <vector>

#include "import/nginx/module.hpp"

namespace ringway::import::nginx {

/// The requests that have come to one point in the same way.
struct Way {
  Scope scope;
  Bindings bindings;
  Conditions conditions = {};
  Conditions failed = {};  // the latest that earlier branches have taken away
  std::size_t depth = 0;

  // What nginx notes as it rewrites.
  bool target_is_as_sent = true;
  bool has_location_prefix = true;
  bool needs_location = true;
  bool is_internal = false;
  bool is_error_page = false;
  std::size_t searches = 0;
  std::size_t body_limit = SIZE_MAX;  // the least of the locations that it has been in
  Yaml passed = {};                   // the limits and the authentication before a jump to a named location
};

class Routes {
 public:
  explicit Routes(Module& module) : module_(module) {}

  /// Runs `follow` for those of the way's requests that meet the conditions, and refuses them if it gives up.
  /// Returns whether any are left.
  bool branch(const Way& way, const Conditions& conditions, const std::function<void(Way&)>& follow);

  /// Runs `follow` with each text that this can be, as far as `is_settled` needs to know it.
  void branch_on(const Way& way, const Text& text, const std::function<bool(const Text&)>& is_settled,
                 const std::function<void(Way&, const Text&)>& follow);

  /// For all the requests that the way has left.
  void add(const Way& way, Yaml action);

  std::size_t size() const { return routes_.size(); }
  void truncate(std::size_t size) { routes_.resize(size); }

  /// Without those that change nothing.
  void write(Yaml& listener);

 private:
  struct Route {
    Conditions conditions;
    Yaml action;
  };

  Module& module_;
  std::vector<Route> routes_;
};

/// The conditions under which `allow` and `deny` come to this verdict, of which any will do.
std::vector<Conditions> address_rules(const Way& way, const Module& module, std::string_view verdict,
                                      bool on_unix_socket);

}  // namespace ringway::import::nginx
