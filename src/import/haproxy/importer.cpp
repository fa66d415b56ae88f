#include "import/haproxy/importer.hpp"

#include <algorithm>

#include "import/haproxy/listener.hpp"
#include "import/haproxy/rules/acl.hpp"
#include "import/haproxy/rules/actions.hpp"
#include "import/haproxy/rules/switching.hpp"

namespace ringway::import {
namespace haproxy {
namespace {

// The rules that guard a page matter no more when the page is gone.
bool has_only_own_pages(const std::vector<Route>& routes) {
  const auto serves_something = [](const Route& route) {
    const Yaml* respond = route.action.find("respond");
    const Yaml* status = respond != nullptr ? respond->find("status") : nullptr;
    return respond == nullptr || (status != nullptr && status->text() < "400");
  };
  return std::ranges::count(routes, Route::Kind::stats, &Route::kind) > 0 &&
         std::ranges::none_of(routes, serves_something);
}

class Importer {
 public:
  explicit Importer(Job& job) : original_(job), findings_(job.findings) {}

  void run() {
    for (const Proxy& proxy : original_.proxies) check_names(proxy);
    const bool listens =
        std::ranges::any_of(original_.proxies, [](const Proxy& proxy) { return !proxy.binds.empty(); });
    for (const Proxy& proxy : original_.proxies) {
      if (!proxy.is_disabled() && !proxy.binds.empty()) add_frontend(proxy);
      if (!listens && proxy.is_back) add_lone_backend(proxy);
    }
    // Behind what was not translated, a rule that no request met may still matter.
    const bool is_whole = findings_.untranslated_count() == 0;
    for (const Proxy& proxy : original_.proxies) account_for(proxy, is_whole);
  }

 private:
  // HAProxy refuses a name that leads nowhere, even in a rule that no request meets.
  void check_names(const Proxy& proxy) {
    if (proxy.is_disabled() || original_.blame) return;
    for (const auto& rule : proxy.rules) check_acl_names(*rule, original_);
    if (!proxy.is_front) return;
    if (const Line* line = proxy.setting("default_backend"))
      backend_named(original_, (*line)[1], line->place);
    for (const auto& rule : proxy.rules) {
      if (rule->phase == Phase::use_backend && rule->action[1].find('%') == std::string::npos)
        backend_named(original_, rule->action[1], rule->action.place);
    }
  }

  // A frontend of mode tcp speaks HTTP once a backend of mode http has the connection.
  bool speaks_http(const Proxy& frontend) const {
    std::vector<const Proxy*> backends;
    if (const Line* line = frontend.setting("default_backend"))
      backends.push_back(original_.backend((*line)[1]));
    for (const auto& rule : frontend.rules) {
      if (rule->phase == Phase::use_backend) backends.push_back(original_.backend(rule->action[1]));
    }
    const auto is_http = [](const Proxy* backend) { return backend != nullptr && backend->is_http(); };
    return frontend.is_http() ||
           (!frontend.is_back && !backends.empty() && std::ranges::all_of(backends, is_http));
  }

  void add_frontend(const Proxy& frontend) {
    for (const Bind& bind : read_binds(original_, frontend, speaks_http(frontend))) {
      std::vector<Route> routes =
          original_.blame ? std::vector<Route>() : walk(original_, pools_, frontend, bind.entrance, reached_);
      if (frontend.problems.empty() && has_only_own_pages(routes)) {
        findings_.harmless(
            bind.place, "bind: only HAProxy's own pages are here, and Ringway has its own on the admin port");
      } else {
        write_listener(original_, frontend, bind, std::move(routes));
      }
      served_.insert(&frontend);
    }
  }

  // For `locate` and `plan`, and for a listener that is still to be written.
  void add_lone_backend(const Proxy& backend) {
    const Entrance entrance{.http = backend.is_http()};
    Request request{&entrance, &backend, &backend};
    if (pools_.report_problems(backend, entrance.http) || !has_servers(backend, "")) return;
    pools_.send(request);
    for (const auto& rule : backend.rules) {
      if (why_harmless(*rule) || rule->phase == Phase::stats) continue;
      findings_.untranslated(
          rule->action.place,
          rule->name + ": a rule becomes a route, so import this file together with its frontend");
      reached_.insert(rule->action.place);
    }
  }

  void account_for(const Proxy& proxy, bool is_whole) {
    if (!proxy.is_front && !proxy.is_back) return;
    if (!served_.contains(&proxy) && !pools_.is_used(proxy)) {
      if (!original_.blame && (proxy.binds.empty() || proxy.is_disabled()))
        findings_.harmless(proxy.place, fmt::format("no request can reach {}", proxy.name));
      return;
    }
    for (const auto& rule : proxy.rules) {
      const auto why = why_harmless(*rule);
      if (why || (is_whole && !reached_.contains(rule->action.place)))
        findings_.harmless(
            rule->action.place,
            fmt::format("{}: {}", rule->name, why.value_or("it makes no difference to any request")));
    }
  }

  Original original_;
  Findings& findings_;
  Pools pools_{original_};
  std::set<Place> reached_;
  std::set<const Proxy*> served_;
};

}  // namespace

}  // namespace haproxy

void import_haproxy(Job& job) {
  haproxy::Importer(job).run();
}

}  // namespace ringway::import
