#include "proxy/frontend.hpp"

#include <algorithm>

namespace ringway::proxy {

ListenerPlan::ListenerPlan(config::Listener listener)
    : settings(std::move(listener)),
      router(settings.routes),
      http_options{settings.timeouts.header, settings.timeouts.idle, settings.limits.header_size,
                   settings.limits.streams, settings.cancel_on_close} {
  if (!settings.tls) return;
  tls = std::make_shared<net::TlsServerContext>(*settings.tls, settings.listen.text(),
                                                settings.protocol == config::Protocol::http);
}

bool ListenerPlan::trusts(const Ip& peer) const {
  const Ip ip =
      peer == Ip{} && settings.listen.kind == Address::Kind::path ? Ip::from_v4("\x7F\0\0\x01") : peer;
  return std::ranges::any_of(settings.trusted_proxies,
                             [&](const Cidr& network) { return network.contains(ip); });
}

}  // namespace ringway::proxy
