// The health check of Redis and memcached: sign in, and then PING or `version`.
#pragma once

#include "kv/wire.hpp"
#include "upstream/health/probe.hpp"

namespace ringway::upstream {

/// It refers to the credentials' text.
inline kv::Login login_of(const config::Credentials& credentials) {
  return {credentials.username, credentials.password};
}

net::Owned<Probe> start_store_probe(const config::HealthCheck& check, net::StreamPtr stream,
                                    Probe::Done done);

}  // namespace ringway::upstream
