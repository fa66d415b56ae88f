#include "proxy/frontend.hpp"

namespace ringway::proxy {

ListenerPlan::ListenerPlan(config::Listener listener, const config::Pools& pools)
    : settings(std::move(listener)),
      routes(settings, pools),
      http_options{settings.timeouts.header, settings.timeouts.idle, settings.limits.header_size,
                   settings.limits.streams, settings.cancel_on_close} {
  if (!settings.tls) return;
  tls = std::make_shared<net::TlsServerContext>(*settings.tls, settings.listen.text(),
                                                settings.protocol == config::Protocol::http);
}

}  // namespace ringway::proxy
