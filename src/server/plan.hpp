// A configuration with every file that it names loaded. What is left to fail is binding sockets.
#pragma once

#include "config/load.hpp"
#include "proxy/frontend.hpp"
#include "upstream/pool.hpp"

namespace ringway::server {

struct Plan {
  /// Throws Invalid, with the errors of all files.
  explicit Plan(config::Loaded loaded);

  config::Config settings;  // without its listeners and pools
  std::vector<std::shared_ptr<proxy::ListenerPlan>> listeners;
  std::vector<upstream::PoolPlan> pools;
  std::vector<std::string> warnings;
};

}  // namespace ringway::server
