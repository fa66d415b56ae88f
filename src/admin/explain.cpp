#include "admin/explain.hpp"

#include <fmt/format.h>

#include "http/url.hpp"
#include "proxy/http/moves/moves.hpp"
#include "route/edits.hpp"

namespace ringway::admin {
namespace {

namespace json = boost::json;

std::string rule_text(const config::KeyRule& rule) {
  std::vector<std::string> choices;
  for (const expr::Value& choice : rule) choices.push_back(choice.text());
  return fmt::to_string(fmt::join(choices, " or "));
}

class Explanation {
 public:
  Explanation(const route::Description& request, const route::RouteTable& listener,
              const PoolKnowledge& pools)
      : listener_(listener), pools_(pools), request_(request, listener) {
    out_["listener"] = listener.listener().name;
    say("It reaches listener {}, from {}.", listener.listener().name, request_.view().client_ip);
    const route::RoutePlan* plan = listener.plan_for(request_.view());
    if (plan == nullptr) {
      answer(400, "Backends could read this path as another route's");
    } else if (follow_route(*plan)) {
      choose_pool(*plan);
    }
  }

  json::object json() && { return std::move(out_); }

 private:
  template <class... Parts>
  void say(fmt::format_string<Parts...> format, Parts&&... parts) {
    out_["why"].as_array().emplace_back(fmt::format(format, std::forward<Parts>(parts)...));
  }

  void close(std::string_view why) { say("{}, so Ringway closes the connection.", why); }

  void answer(int status, std::string_view why) {
    if (request_.view().head == nullptr) return close(why);
    out_["status"] = status;
    say("{}, so Ringway answers {}.", why, status);
  }

  // Returns whether the request goes on to a pool.
  bool follow_route(const route::RoutePlan& plan) {
    const config::Listener& listener = listener_.listener();
    const config::Route* route = plan.route();
    if (route != nullptr) {
      const auto number = route - listener.routes.data() + 1;
      out_["route"] = number;
      say("Route {}, at {}, is the first that matches.", number, route->origin);
    } else if (!listener.pool) {
      answer(404, "No route matches and the listener has no pool");
      return false;
    } else if (!listener.routes.empty()) {
      say("No route matches, so the listener's pool takes it.");
    }
    tell_stages(route != nullptr ? route->stages : listener.stages);
    if (route == nullptr) return true;
    if (route->respond && route->respond->close) {
      close("The route gives no answer");
    } else if (route->respond) {
      answer(route->respond->status, "The route has its own answer");
    }
    if (route->redirect) redirect(*route->redirect);
    return !route->respond && !route->redirect && rewrite(*route);
  }

  void tell_stages(const config::Stages& stages) {
    if (stages.rate_limits) {
      for (const config::RateLimit& limit : *stages.rate_limits)
        say("It must pass a rate limit by {}.", rule_text(limit.key));
    }
    if (stages.auth && stages.auth->pool)
      say("Pool {} must admit it. That is not asked here.", *stages.auth->pool);
    if (stages.auth && !stages.auth->pool) say("It needs a user and a password. They are not checked here.");
  }

  void redirect(const config::Redirect& redirect) {
    if (redirect.location) request_.read_body_for({*redirect.location});
    std::string location;
    if (route::assign_location(location, redirect, request_.view(), listener_.listener().tls.has_value()) !=
        expr::Written::done)
      return answer(400, "The request gives no location to redirect to");
    answer(redirect.status, "The route redirects to " + location);
  }

  bool rewrite(const config::Route& route) {
    std::string target;
    if (route.strip_prefix)
      route::assign_stripped_target(target, *request_.view().head, *route.match.path_prefix);
    if (route.rewrite) request_.read_body_for({*route.rewrite});
    if (route.rewrite &&
        route::assign_rewritten_target(target, *route.rewrite, request_.view()) == expr::Written::unfit) {
      answer(400, "The rewritten path would hold a dot segment");
      return false;
    }
    if (!target.empty()) say("The backend is asked for {}.", target);
    return true;
  }

  route::FoundKey read(const route::KeyReader& reader) {
    request_.read_body_for(reader.rule());
    return reader.read(request_.view(), key_);
  }

  void choose_pool(const route::RoutePlan& plan) {
    const bool is_split = plan.outlets().size() > 1;
    const route::FoundKey side = is_split ? read(plan.split_key()) : route::FoundKey();
    const route::Outlet& outlet = plan.outlet_for(request_.view());
    out_["pool"] = *outlet.pool;
    if (is_split && (side.key.text.empty() || side.issued)) {
      say("It lacks the split's key, {}, so chance decides. {:.0f}% go to pool {}.",
          rule_text(plan.split_key().rule()), outlet.share * 100, *outlet.pool);
    } else if (is_split) {
      say("The split places \"{}\", from {}, on pool {}.", side.key.text, side.source, *outlet.pool);
    }
    const config::Pool& pool = pools_.settings(*outlet.pool);
    if (pool.backend_cookie && request_.view().head != nullptr) {
      if (const auto value = http::find_cookie(request_.view().head->fields, pool.backend_cookie->name))
        say("Its cookie {} is \"{}\". If that names a backend that is up, it goes there. Otherwise:",
            pool.backend_cookie->name, *value);
    }
    if (pool.balance != config::Balance::hash)
      return spread(pool, fmt::format("Pool {} uses {}, so any of its backends may get it.", pool.name,
                                      pool.placement.algorithm));
    find_key(outlet.key, pool);
  }

  // For a request that no key ties to one backend.
  void spread(const config::Pool& pool, std::string_view how) {
    if (pools_.has_backend_up(pool.name)) return say("{}", how);
    answer(503, fmt::format("No backend of pool {} is up", pool.name));
  }

  void find_key(const route::KeyReader& reader, const config::Pool& pool) {
    route::FoundKey found = read(reader);
    for (const expr::Value& choice : reader.rule()) {
      if (choice.text() == found.source) break;
      if (choice.uses(expr::Source::Kind::auth) || choice.uses(expr::Source::Kind::client_cert))
        return say(
            "Pool {} takes its key from {}, which only a real request has. `ringway locate` places a key "
            "that you name.",
            pool.name, choice.text());
      say("The request has no {}.", choice.text());
    }
    if (found.issued)
      return spread(
          pool,
          fmt::format("It has no {} either, so pool {} gives it a new one, which may lead to any backend.",
                      found.source, pool.name));
    if (found.key.text.empty() && pool.on_missing_key == config::OnMissingKey::reject)
      return answer(400, fmt::format("Pool {} rejects what has no key", pool.name));
    if (found.key.text.empty())
      return spread(pool, fmt::format("Without a key, pool {} sends it to a backend that has few requests.",
                                      pool.name));
    if (pool.sticky_cookie && found.source == "cookie:" + pool.sticky_cookie->name) {
      const auto cookie = upstream::StickyValue::parse(found.key.text, pool.sticky_cookie->pin);
      found.key.text = cookie.key;
      found.key.pin = cookie.pin;
    }
    out_["key"] = found.key.text;
    out_["key_source"] = found.source;
    say("The key is \"{}\", from {}.", found.key.text, found.source);
    if (const http::Head* head = request_.view().head; head != nullptr && pool.moves) {
      found.key.access = proxy::moves::access_of(*head);
      found.key.resource = proxy::moves::resource_of(*head);
    }
    place(pool, found.key);
  }

  void place(const config::Pool& pool, const upstream::Key& key) {
    constexpr std::size_t longest_order = 16;
    const auto [order, passed_over] = pools_.locate(pool.name, key, longest_order);
    for (const auto& [backend, reason] : passed_over) {
      out_["passed_over"].as_array().emplace_back(json::object{{"backend", backend}, {"reason", reason}});
      say("{} would come first, but is passed over: {}.", backend, reason);
    }
    if (order.empty())
      return answer(503, fmt::format("No backend of pool {} that may serve this key is up", pool.name));
    out_["backend"] = order.front();
    out_["order"] = json::array(order.begin(), order.end());
    if (key.pin != 0 && upstream::pin_token(order.front()) == key.pin)
      return say("Its cookie names {}.", order.front());
    if (!passed_over.empty() && passed_over.back().second == "moving")
      return say("In pool {}, its old owner {} still answers reads.", pool.name, order.front());
    say("In pool {}, {} places that key on {}.", pool.name, pool.placement.algorithm, order.front());
    if (pool.replicate) tell_copies(*pool.replicate, order.size());
    if (pool.max_load || pool.hot_keys)
      say("Under load, or if the key is hot, it may go further along its order.");
    if (!pool.failover && !pool.replicate) say("No other backend may serve it.");
  }

  void tell_copies(const config::Replicate& replicate, std::size_t available) {
    const http::Head* head = request_.view().head;
    if (head == nullptr || std::ranges::count(replicate.methods, head->method) == 0) return;
    say("A {} goes to the first {} of that order, and {} must take it.", head->method, replicate.copies,
        replicate.write_quorum);
    if (available < replicate.write_quorum) answer(502, fmt::format("Only {} can", available));
  }

  const route::RouteTable& listener_;
  const PoolKnowledge& pools_;
  route::SampleRequest request_;
  std::string key_;
  json::object out_{{"listener", nullptr}, {"route", nullptr},       {"status", nullptr},
                    {"pool", nullptr},     {"key", nullptr},         {"key_source", nullptr},
                    {"backend", nullptr},  {"order", json::array()}, {"passed_over", json::array()},
                    {"why", json::array()}};
};

}  // namespace

json::object explain(const route::Description& request, std::span<const route::RouteTable* const> listeners,
                     const PoolKnowledge& pools) {
  return Explanation(request, route::listener_for(request, listeners), pools).json();
}

}  // namespace ringway::admin
