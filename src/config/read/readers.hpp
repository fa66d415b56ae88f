// The readers of the configuration's larger parts.
#pragma once

#include <vector>

#include "config/config.hpp"
#include "config/section.hpp"

namespace ringway::config {

/// A listener or a route that sends traffic to a pool. Which of the pool's settings can apply depends on it.
struct PoolUse {
  std::string pool;
  Mark mark;
  Protocol protocol;
  Offer offer;
  KeyRule key = {};  // a route's own
  bool authenticates = false;
};

Listener read_listener(Section& section, std::vector<PoolUse>& uses);
void read_match(Section& section, Match& match, Protocol protocol);
void read_habits(Section& section, Listener& listener);
Route read_route(Section& section, const Listener& listener, std::vector<PoolUse>& uses);
void read_request_edits(Section& section, HeaderEdits& edits);
/// Overrides those that the section gives. On a route, its match has been read.
void read_stages(Section& section, Stages& stages, const Listener& listener, std::vector<PoolUse>& uses);
void check_named_limits(const std::vector<Listener>& listeners, Report& report);

/// `uses` are those of this pool.
Pool read_pool(const std::string& name, Section& section, const std::vector<PoolUse>& uses);
/// The algorithm, its settings and the backends.
void read_placement(Section& section, Pool& pool);
/// Finds Pool::store, sets the defaults that follow from it, and reads the settings that only a store has.
void read_store(Section& section, Pool& pool, const std::vector<PoolUse>& uses);
/// Refuses what a store's commands could not obey. Comes after the pool's other settings.
void check_store(Section& section, const Pool& pool);
void read_credentials(Section& section, Credentials& credentials, Protocol protocol);
void read_health_check(Section& section, HealthCheck& check, Pool& pool);
void read_sticky_cookie(Section& section, StickyCookie& cookie);
/// The settings that let a pool act as one of HAProxy's does. Comes after its other settings.
void read_pool_habits(Section& section, Pool& pool, bool serves_http);
Kind<HttpVersion> http_version();
Kind<net::ProxyProtocol> proxy_protocol_version();

Kind<Address> listen_address(const Report& report);
Backend read_backend(Section& section, const AlgorithmInfo* algorithm);
void read_server_tls(Section& section, net::ServerTls& tls, Protocol protocol);
void read_client_tls(Section& section, net::ClientTls& tls);

}  // namespace ringway::config
