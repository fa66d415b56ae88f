// A pool's record of one backend at one set of addresses.
#pragma once

#include "upstream/health/inquiry.hpp"
#include "upstream/pool.hpp"

namespace ringway::upstream {

struct Pool::Member {
  Member(Pool& pool, std::shared_ptr<Standing> named, std::vector<Address> addresses)
      : standing(std::move(named)),
        resolved(std::move(addresses)),
        health([this, &pool](HealthMonitor::Report report) { pool.on_report(*this, report); }),
        ejection_timer([this, &pool] { pool.weigh(*this, Evidence::time_is_up); }) {}

  void follow(const Discovered& found) {
    presence = found.presence;
    why_not_present = found.reason;
    held = found.is_held();
  }

  bool ejected() const { return condition != Condition::well; }
  bool exists() const { return presence != Presence::absent && !resolved.empty(); }
  bool healthy() const { return exists() && health.up() && !ejected(); }
  bool is_enlisted() const {
    return presence == Presence::present && !standing->drained && (standing->has_been_up || healthy());
  }

  std::shared_ptr<Standing> standing;
  std::vector<Address> resolved;
  Presence presence = Presence::present;
  std::string why_not_present;
  bool held = false;
  HealthMonitor health;

  Condition condition = Condition::well;
  std::string ejection_reason;
  std::uint32_t passes_since_ejection = 0;
  net::Timer ejection_timer;
  net::Owned<Inquiry> inquiry;
  bool silent = false;  // by the inquiry's last probe
};

}  // namespace ringway::upstream
