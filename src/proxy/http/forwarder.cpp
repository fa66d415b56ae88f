#include "proxy/http/forwarder.hpp"

#include "proxy/http/moves/moves.hpp"

namespace ringway::proxy {

net::Owned<Forwarder> start_unescorted(Forwarder::Listener& listener, Dispatch& dispatch,
                                       SendOptions&& options, Permits&& permits) {
  if (permits.first) return start_failover(listener, dispatch, std::move(options), std::move(permits.first));
  return start_replication(listener, dispatch, options, permits.sessions, permits.pool,
                           std::move(permits.copies));
}

net::Owned<Forwarder> start_forwarder(Forwarder::Listener& listener, Dispatch& dispatch,
                                      SendOptions&& options, Permits&& permits) {
  const bool has_past = dispatch.pool->snapshot().past && !dispatch.key.text.empty();
  return (has_past ? moves::start : start_unescorted)(listener, dispatch, std::move(options),
                                                      std::move(permits));
}

}  // namespace ringway::proxy
