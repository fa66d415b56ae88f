#include "proxy/http/stages/line.hpp"

#include <algorithm>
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

bool is_known_late(const expr::Source& source) {
  return source.is_in_body() || source.kind == expr::Source::Kind::auth;
}

const config::Stages& settings_of(const route::RoutePlan& plan, const config::Listener& listener) {
  return plan.route() != nullptr ? plan.route()->stages : listener.stages;
}

// Clients bring their own credentials in two of the fields that a service may also answer with.
void add_copied_fields(Names& names, const config::Stages& settings) {
  if (!settings.auth) return;
  for (const std::string& name : settings.auth->copy_headers) {
    if (!text::iequals(name, "Authorization") && !text::iequals(name, "Cookie"))
      names.insert(text::lower(name));
  }
}

class Planner {
 public:
  Planner(const route::RouteTable& routes, const config::Pools& pools)
      : listener_(routes.listener()), pools_(pools) {
    for (const route::RoutePlan& plan : routes.plans()) {
      for (const route::Outlet& outlet : plan.outlets()) {
        if (outlet.pool) add_copied_fields(trusted_by_[*outlet.pool], settings_of(plan, listener_));
      }
    }
  }

  Line line_of(const route::RoutePlan& plan) {
    Line line{{}, settings_of(plan, listener_)};
    plan_limits(line);
    plan_auth(line);
    reserve_fields(line, plan);
    find_body_sources(line, plan);
    line.splits_late = has_source(plan.split_key().rule(), is_known_late);

    const auto add_if = [&](bool used, Stage stage) {
      if (used) line.stages.push_back(stage);
    };
    const config::Auth* auth = line.settings.auth.get();
    add_if(!line.reserved_fields.empty(), drop_reserved_fields);
    add_if(!line.early_limits.empty(), limit_early);
    add_if(auth != nullptr && auth->basic, check_password);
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
      (has_source(limit.key, is_known_late) ? line.late_limits : line.early_limits).push_back(&limit);
  }

  void plan_auth(Line& line) {
    const config::Auth* auth = line.settings.auth.get();
    if (auth == nullptr) return;
    if (auth->basic) {
      auto& users = user_files_[auth->basic->path];
      if (!users) users = std::make_shared<UserFile>(*auth->basic);
      line.users = users;
    } else if (const config::Pool& pool = pools_.at(*auth->pool); pool.balance == config::Balance::hash) {
      line.auth_key = route::KeyReader(pool.key, config::Offer(listener_, {}), {});
    }
  }

  // A backend that believes a field on one route would believe it on the others too.
  void reserve_fields(Line& line, const route::RoutePlan& plan) {
    Names names;
    add_copied_fields(names, listener_.stages);
    add_copied_fields(names, line.settings);
    for (const route::Outlet& outlet : plan.outlets()) {
      if (outlet.pool) names.insert(trusted_by_[*outlet.pool].begin(), trusted_by_[*outlet.pool].end());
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
    for (const config::HeaderEdits* edits : {&route->request_headers, &route->response_headers}) {
      for (const auto& field : edits->set) add_rule({field.second});
      for (const auto& field : edits->add) add_rule({field.second});
    }
  }

  const config::Listener& listener_;
  const config::Pools& pools_;
  std::map<std::string, Names> trusted_by_;  // for each pool, the fields that some route copies to it
  std::map<std::string, std::shared_ptr<const UserFile>> user_files_;
};

}  // namespace

std::vector<Line> lines_of(const route::RouteTable& routes, const config::Pools& pools) {
  std::vector<Line> lines;
  if (routes.listener().protocol != config::Protocol::http) return lines;
  Planner planner(routes, pools);
  for (const route::RoutePlan& plan : routes.plans()) lines.push_back(planner.line_of(plan));
  return lines;
}

}  // namespace ringway::proxy::stages
