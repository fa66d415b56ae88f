// What became of a request, a connection or a flow, for its metrics and its log line.
#pragma once

#include "proxy/frontend.hpp"

namespace ringway::proxy {

struct Dispatch {
  upstream::LocalPool* pool = nullptr;
  upstream::Key key;
  upstream::Tried tried;
  net::Time started = net::now();
  std::optional<net::Time> connected;

  /// The parts of an access record that are the same for every protocol.
  telemetry::AccessRecord record(const Frontend& frontend, std::string_view client, std::string_view protocol,
                                 const upstream::Lease& lease) const {
    telemetry::AccessRecord entry{frontend.settings().name, client, protocol};
    entry.started = started;
    entry.connected = connected;
    entry.attempts = tried.size();
    entry.key = key.text;
    if (pool != nullptr) entry.pool = pool->name();
    if (lease) {
      entry.backend = lease->name();
      entry.selection = upstream::name_of(lease.outcome());
    }
    return entry;
  }

  bool lacks_required_key() const {
    const config::Pool& settings = pool->settings();
    return key.text.empty() && settings.balance == config::Balance::hash &&
           settings.on_missing_key == config::OnMissingKey::reject;
  }

  /// The next backend to try, if there is one and `retry.attempts` allows it.
  upstream::Lease next_backend() {
    if (tried.size() >= pool->settings().retry.attempts) return {};
    upstream::Lease lease = pool->select(key, tried);
    if (!lease) return lease;
    if (tried.size() > 0) pool->counters().retries.add();
    tried.add(*lease.backend());
    return lease;
  }
};

}  // namespace ringway::proxy
