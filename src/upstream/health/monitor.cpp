#include "upstream/health/monitor.hpp"

#include "net/random.hpp"

namespace ringway::upstream {

void HealthMonitor::configure(const std::optional<config::HealthCheck>& check,
                              std::shared_ptr<const Endpoint> endpoint, net::Clock::duration delay) {
  const bool unchanged = endpoint_ && check == check_ && *endpoint == *endpoint_;
  endpoint_ = std::move(endpoint);
  if (unchanged) return;
  check_ = check;
  probe_.reset();
  timer_.cancel();
  if (check_) {
    timer_.expire_in(delay);
  } else {
    streak_ = {};
  }
}

void HealthMonitor::start_check() {
  if (!check_) return;
  started_ = net::now();
  probe_ = start_probe(*check_, *endpoint_, [this](const ProbeResult& result) { finish_check(result); });
}

void HealthMonitor::finish_check(const ProbeResult& result) {
  probe_.reset();
  if (!check_) return;
  // Within a tenth of the interval either way, so that many backends and instances drift apart.
  const net::Clock::duration interval = check_->interval;
  const net::Clock::duration jitter(net::random_below(static_cast<std::uint64_t>(interval.count() / 5)));
  timer_.expire_at(std::max(started_ + interval * 9 / 10 + jitter, net::now() + 1ms));
  if (result.verdict == ProbeResult::Verdict::unknown) return;

  const bool passed = result.verdict == ProbeResult::Verdict::pass;
  const bool first = !streak_.decided();
  if (!passed) reason_ = result.reason;
  on_report_({passed, streak_.record(passed, check_->rise, check_->fall), first});
}

}  // namespace ringway::upstream
