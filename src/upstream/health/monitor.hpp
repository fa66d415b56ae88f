// Whether one backend at one address is healthy: checks on a schedule, with rise and fall.
#pragma once

#include <functional>

#include "upstream/health/probe.hpp"

namespace ringway::upstream {

/// A backend counts as up until its first check, which decides alone.
class Streak {
 public:
  /// Returns whether up() changed.
  bool record(bool passed, std::uint32_t rise, std::uint32_t fall) {
    contrary_ = passed == up_ ? 0 : contrary_ + 1;
    const bool first = !std::exchange(decided_, true);
    if (contrary_ == 0 || (!first && contrary_ < (passed ? rise : fall))) return false;
    up_ = passed;
    contrary_ = 0;
    return true;
  }

  bool up() const { return up_; }
  bool decided() const { return decided_; }

 private:
  bool up_ = true;
  bool decided_ = false;
  std::uint32_t contrary_ = 0;
};

class HealthMonitor {
 public:
  struct Report {
    bool passed;
    bool changed;
    bool first;
  };

  /// Called after each check, as the monitor's last act.
  explicit HealthMonitor(std::function<void(Report)> on_report) : on_report_(std::move(on_report)) {}

  /// Keeps what is known, unless checks are now off. A first check starts after `delay`.
  void configure(const std::optional<config::HealthCheck>& check, std::shared_ptr<const Endpoint> endpoint,
                 net::Clock::duration delay);

  bool up() const { return streak_.up(); }
  bool awaits_first_check() const { return check_ && !streak_.decided(); }
  /// Of the last failure.
  const std::string& reason() const { return reason_; }

 private:
  void start_check();
  void finish_check(const ProbeResult& result);

  std::function<void(Report)> on_report_;
  std::optional<config::HealthCheck> check_;
  std::shared_ptr<const Endpoint> endpoint_;
  Streak streak_;
  std::string reason_;
  net::Time started_;
  net::Owned<Probe> probe_;
  net::Timer timer_{[this] { start_check(); }};
};

}  // namespace ringway::upstream
