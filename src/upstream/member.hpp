// A pool's record of one backend at one set of addresses.
#pragma once

#include "upstream/pool.hpp"

namespace ringway::upstream {

struct Pool::Member {
  Member(Pool& pool, std::shared_ptr<Standing> named, std::vector<Address> addresses)
      : standing(std::move(named)),
        resolved(std::move(addresses)),
        health([this, &pool](HealthMonitor::Report report) { pool.on_report(*this, report); }),
        ejection_timer([this, &pool] {
          if (health.up()) pool.welcome(*standing, "the ejection is over");
          pool.rebuild_soon();
        }) {}

  bool ejected() const { return ejection_timer.armed(); }
  bool healthy() const { return health.up() && !ejected() && !resolved.empty(); }

  std::shared_ptr<Standing> standing;
  std::vector<Address> resolved;
  HealthMonitor health;
  std::string ejection_reason;
  net::Timer ejection_timer;
};

}  // namespace ringway::upstream
