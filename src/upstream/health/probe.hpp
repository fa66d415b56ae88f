// One health check of one backend: a connection, an HTTP request or a gRPC call.
#pragma once

#include <functional>

#include "upstream/endpoint.hpp"

namespace ringway::upstream {

struct ProbeResult {
  enum class Verdict : std::uint8_t { pass, fail, unknown /* this host could not ask */ };

  Verdict verdict;
  std::string reason = {};
};

class Probe : public net::Retirable {
 public:
  /// Called once, never from start_probe(). The probe should then be disposed.
  using Done = std::function<void(const ProbeResult&)>;

  virtual void dispose() = 0;
};

net::Owned<Probe> start_probe(const config::HealthCheck& check, const Endpoint& endpoint, Probe::Done done);

}  // namespace ringway::upstream
