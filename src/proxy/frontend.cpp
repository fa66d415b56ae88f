#include "proxy/frontend.hpp"

namespace ringway::proxy {

ListenerPlan::ListenerPlan(config::Listener listener, const config::Pools& pools,
                           const stages::TrustedFields& trusted)
    : settings(std::move(listener)),
      routes(settings, pools),
      lines(stages::lines_of(routes, pools, trusted)),
      http_options{settings.timeouts.header, settings.timeouts.idle, settings.limits.header_size,
                   settings.limits.streams, settings.cancel_on_close} {
  if (!settings.tls) return;
  tls = std::make_shared<net::TlsServerContext>(*settings.tls, settings.listen.text(),
                                                settings.protocol == config::Protocol::http);
}

Frontend::Frontend(std::shared_ptr<const ListenerPlan> listener, std::size_t worker,
                   telemetry::AccessLog& log, const Pools& pools)
    : plan(std::move(listener)), counters(plan->stats->per_worker[worker]), access_log(log) {
  const auto pool = [&](const std::optional<std::string>& name) { return name ? pools.at(*name) : nullptr; };
  for (std::size_t index = 0; index < plan->routes.plans().size(); ++index) {
    const route::RoutePlan& route = plan->routes.plans()[index];
    const stages::Line* line = plan->lines.empty() ? nullptr : &plan->lines[index];
    const auto auth_pool = line != nullptr && line->settings.auth ? pool(line->settings.auth->pool) : nullptr;
    for (const route::Outlet& outlet : route.outlets())
      destinations.push_back({route.route(), pool(outlet.pool), route, outlet.key, line, auth_pool});
  }
}

}  // namespace ringway::proxy
