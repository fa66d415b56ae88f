#include "proxy/dispatch.hpp"

#include "upstream/select/home.hpp"
#include "upstream/select/passage.hpp"

namespace ringway::proxy {

using upstream::Refusal;
using upstream::Waited;

namespace {

bool avoids_older_value(const upstream::Snapshot& snapshot, const upstream::Key& key) {
  if (!snapshot.past || key.text.empty() || key.access != upstream::Access::read) return false;
  const upstream::Passage passage(snapshot, key, net::now());
  return std::ranges::any_of(snapshot.serving,
                             [&](std::uint16_t member) { return passage.is_outdated(member); });
}

}  // namespace

upstream::Lease Dispatch::next_backend(bool last_resorts) {
  upstream::Lease lease;
  quorum_ = 0;
  if (is_waiting()) {
    if (auto leases = redeem(); !leases.empty()) lease = std::move(leases.front());
    if (is_out_of_time()) return lease;
  }
  if (!lease) {
    const bool may_try = tried.size() < pool->settings().retry.attempts;
    if (may_try) lease = pool->select(key, tried, last_resorts);
    if (!lease) {
      refusal_ = may_try ? pool->refusal() : Refusal::unavailable;
      return lease;
    }
  }
  if (attempts++ > 0) pool->counters().retries.add();
  tried.add(lease->stats());
  return lease;
}

std::vector<upstream::Lease> Dispatch::copies(std::size_t quorum) {
  quorum_ = static_cast<std::uint8_t>(quorum);
  if (is_waiting()) return redeem();
  auto leases = pool->select_replicas(key);
  refusal_ = pool->refusal();
  return leases;
}

std::vector<upstream::Lease> Dispatch::redeem() {
  auto leases = wait_->ticket->redeem();
  end_wait(leases.empty() ? Waited::timeout : Waited::served);
  if (net::now() >= wait_->forgive_at) tried = {};
  return leases;
}

bool Dispatch::wait(net::Task& wake, bool unseen) {
  constexpr Duration rest_before_starting_over = 100ms;
  const config::Pool& settings = pool->settings();
  const bool starts_over = tried.size() > 0 && unseen && settings.retry.attempts > 1;
  const bool has_tried_all = tried.size() > 0 && refusal_ == Refusal::unavailable;
  if (!settings.queue || (has_tried_all && !starts_over)) return false;
  if (!settings.queue->while_down && refusal_ != Refusal::busy) return false;

  const net::Time now = net::now();
  if (!wait_) wait_.reset(new Wait{now + settings.queue->timeout});
  wait_->joined = now;
  if (now >= wait_->deadline) {
    end_wait(Waited::timeout);
    return false;
  }
  wait_->forgive_at = starts_over ? now + rest_before_starting_over : net::Time::max();
  const upstream::Ticket::Terms terms{key,   started,           wait_->deadline, quorum_,
                                      tried, wait_->forgive_at, has_tried_all};
  if (pool->queue().join(wait_->ticket.emplace(pool->queue(), terms, wake), settings.queue->size))
    return true;
  end_wait(Waited::full);
  return false;
}

void Dispatch::end_wait(Waited result) {
  wait_->ticket.reset();
  wait_->spent += net::now() - wait_->joined;
  // A request that starts over comes here many times.
  if (std::exchange(wait_->result, result) == result) return;
  pool->counters().waits[static_cast<std::size_t>(result)].add();
  if (result != Waited::full) pool->counters().wait_durations.observe(wait_->spent);
}

http::Problem Dispatch::problem() const {
  const bool busy = refusal_ == Refusal::busy;
  http::Problem problem{503, busy ? "connection_limit_reached" : "destination_unavailable", {}};
  if (wait_ && wait_->result == Waited::full) {
    problem.detail = "no backend can take the request, and the queue is full";
  } else if (wait_ && wait_->result == Waited::timeout) {
    problem.detail = "no backend could take the request within the queue's timeout";
  } else if (!pool->settings().failover && !key.text.empty()) {
    problem.detail = busy ? "the key's backend is at its max_requests" : "the key's backend is not up";
  } else if (!busy && avoids_older_value(pool->snapshot(), key)) {
    problem.detail = "the backends that are up have only an older value of the key";
  } else {
    problem.detail = busy ? "every backend is at its max_requests" : "no backend is up";
  }
  return problem;
}

bool Dispatch::lacks_required_key() const {
  const config::Pool& settings = pool->settings();
  return key.text.empty() && settings.balance == config::Balance::hash &&
         settings.on_missing_key == config::OnMissingKey::reject;
}

telemetry::AccessRecord Dispatch::record(const Frontend& frontend, std::string_view client,
                                         std::string_view protocol, const upstream::Lease& lease) const {
  telemetry::AccessRecord entry{frontend.settings().name, client, protocol};
  entry.started = started;
  entry.connected = connected;
  entry.attempts = attempts;
  entry.key = key.text;
  if (wait_) entry.queued = wait_->spent;
  if (pool != nullptr) entry.pool = pool->name();
  if (lease) {
    entry.backend = lease->name();
    entry.selection = upstream::name_of(lease.outcome());
  }
  if (pool != nullptr && (!lease || lease.outcome() != upstream::Outcome::owner))
    entry.reason =
        detour_text(pool->snapshot(), key, tried, lease ? std::optional(lease.outcome()) : std::nullopt);
  return entry;
}

}  // namespace ringway::proxy
