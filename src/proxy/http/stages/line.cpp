#include "proxy/http/stages/line.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <set>

#include "base/text.hpp"
#include "proxy/edge/user_file.hpp"
#include "proxy/http/stages/stages.hpp"

namespace ringway::proxy::stages {
namespace {

using Names = std::set<std::string>;

bool has_source(const config::KeyRule& rule, const auto& test) {
  return std::ranges::any_of(
      rule, [&](const expr::Value& value) { return std::ranges::any_of(value.sources(), test); });
}

const config::Stages& settings_of(const route::RoutePlan& plan, const config::Listener& listener) {
  return plan.route() != nullptr ? plan.route()->stages : listener.stages;
}

// Clients bring their own credentials in two of the fields that a login may also give.
void add_identity_fields(Names& names, const config::Stages& settings, const config::Route* route) {
  const auto add = [&](const std::string& name) {
    if (std::ranges::count(std::array{"authorization", "cookie", "host"}, text::lower(name)) == 0)
      names.insert(text::lower(name));
  };
  if (settings.auth) std::ranges::for_each(settings.auth->copy_headers, add);
  if (route == nullptr) return;
  for (const config::FieldValues* fields : {&route->request_headers.set, &route->request_headers.add}) {
    for (const auto& [name, value] : *fields) {
      if (value.uses(expr::Source::Kind::auth)) add(name);
    }
  }
}

class Planner {
 public:
  Planner(const config::Listener& listener, const config::Pools& pools, const TrustedFields& trusted)
      : listener_(listener), pools_(pools), trusted_(trusted) {}

  Line line_of(const route::RoutePlan& plan) {
    Line line{{}, settings_of(plan, listener_)};
    plan_limits(line);
    plan_auth(line);
    reserve_fields(line, plan);
    find_body_sources(line, plan);
    line.splits_late = has_source(plan.split_key().rule(), &expr::Source::is_known_late);

    const auto add_if = [&](bool used, Stage stage) {
      if (used) line.stages.push_back(stage);
    };
    const config::Auth* auth = line.settings.auth.get();
    add_if(!line.reserved_fields.empty(), drop_reserved_fields);
    add_if(!line.early_limits.empty(), limit_early);
    add_if(auth != nullptr && !auth->pool, check_password);
    add_if(auth != nullptr && auth->pool, ask_auth_pool);
    add_if(!line.body_sources.empty(), read_body);
    add_if(line.splits_late, split_again);
    add_if(!line.late_limits.empty(), limit_late);
    add_if(line.settings.compress != nullptr, choose_encoding);
    line.stages.insert(line.stages.end(), {read_key, edit, choose});
    return line;
  }

 private:
  static void plan_limits(Line& line) {
    if (!line.settings.rate_limits) return;
    for (const config::RateLimit& limit : *line.settings.rate_limits)
      (has_source(limit.key, &expr::Source::is_known_late) ? line.late_limits : line.early_limits)
          .push_back(&limit);
  }

  void plan_auth(Line& line) {
    const config::Auth* auth = line.settings.auth.get();
    if (auth == nullptr) return;
    if (!auth->pool) {
      auto& users = user_files_[auth->basic ? auth->basic->path : auth->origin];
      if (!users) users = std::make_shared<UserFile>(*auth);
      line.users = users;
    } else if (const config::Pool& pool = pools_.at(*auth->pool); pool.balance == config::Balance::hash) {
      line.auth_key = route::KeyReader(pool.key, config::Offer::before_login(listener_), {});
    }
  }

  void reserve_fields(Line& line, const route::RoutePlan& plan) const {
    Names names;
    add_identity_fields(names, listener_.stages, nullptr);
    add_identity_fields(names, line.settings, plan.route());
    for (const route::Outlet& outlet : plan.outlets()) {
      if (const auto found = trusted_.find(outlet.pool.value_or("")); found != trusted_.end())
        names.insert(found->second.begin(), found->second.end());
    }
    line.reserved_fields.assign(names.begin(), names.end());
  }

  static void find_body_sources(Line& line, const route::RoutePlan& plan) {
    const auto add_sources = [&](const config::KeyRule& rule) {
      for (const expr::Value& value : rule) {
        for (const expr::Source& source : value.sources()) {
          if (source.is_in_body() && std::ranges::count(line.body_sources, source) == 0)
            line.body_sources.push_back(source);
        }
      }
    };
    const auto add_rule = [&](const config::KeyRule& rule) {
      add_sources(rule);
      if (has_source(rule, &expr::Source::is_in_body)) line.body_rules.push_back(rule);
    };
    for (const route::Outlet& outlet : plan.outlets()) add_sources(outlet.key.rule());
    add_rule(plan.split_key().rule());
    for (const config::RateLimit* limit : line.late_limits) add_rule(limit->key);
    const config::Route* route = plan.route();
    if (route == nullptr) return;
    if (route->rewrite) add_rule({*route->rewrite});
    if (route->redirect && route->redirect->location) add_rule({*route->redirect->location});
    if (route->respond) add_rule({route->respond->body});
    for (const auto& location : route->rewrite_location) add_rule({location.second});
    for (const config::HeaderEdits* edits :
         {&route->request_headers, &route->response_headers, &route->success_headers}) {
      for (const auto& field : edits->set) add_rule({field.second});
      for (const auto& field : edits->add) add_rule({field.second});
    }
  }

  const config::Listener& listener_;
  const config::Pools& pools_;
  const TrustedFields& trusted_;
  std::map<std::string, std::shared_ptr<const UserFile>> user_files_;  // by where they are written
};

}  // namespace

TrustedFields trusted_fields(const std::vector<config::Listener>& listeners) {
  TrustedFields trusted;
  for (const config::Listener& listener : listeners) {
    if (listener.pool) add_identity_fields(trusted[*listener.pool], listener.stages, nullptr);
    for (const config::Route& route : listener.routes) {
      if (route.pool) add_identity_fields(trusted[*route.pool], route.stages, &route);
      if (!route.split) continue;
      for (const auto& side : route.split->pools)
        add_identity_fields(trusted[side.first], route.stages, &route);
    }
  }
  return trusted;
}

std::vector<Line> lines_of(const route::RouteTable& routes, const config::Pools& pools,
                           const TrustedFields& trusted) {
  std::vector<Line> lines;
  if (routes.listener().protocol != config::Protocol::http) return lines;
  Planner planner(routes.listener(), pools, trusted);
  for (const route::RoutePlan& plan : routes.plans()) lines.push_back(planner.line_of(plan));
  return lines;
}

}  // namespace ringway::proxy::stages
