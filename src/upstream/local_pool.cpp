// A worker's pool: following snapshots, and reporting back. selection.cpp has the rest.
#include "upstream/local_pool.hpp"

#include <unordered_map>

#include "telemetry/access_log.hpp"
#include "telemetry/log.hpp"

namespace ringway::upstream {
namespace {

constexpr int fifths_per_retry = 5;
constexpr int most_saved_retries = 100;

}  // namespace

LocalPool::LocalPool(std::shared_ptr<const PoolLink> link, std::size_t worker)
    : link_(std::move(link)),
      worker_(worker),
      counters_(link_->stats->per_worker[worker]),
      sketch_timer_([this] {
        // One worker may see only a part of a hot key's traffic.
        if (const auto& hot = settings().hot_keys) link_->report_keys(sketch_->take(hot->share / 4));
      }) {}

void LocalPool::update(std::shared_ptr<const Snapshot> snapshot) {
  if (!snapshot_ || snapshot->roster != snapshot_->roster) adopt_roster(*snapshot->roster);
  snapshot_ = std::move(snapshot);
  for (std::size_t i = 0; i < backends_.size(); ++i)
    backends_[i]->alive = snapshot_->usable[i] || snapshot_->statuses[i].healthy;
  credits_.assign(snapshot_->serving.size(), 0);
  if (!settings().hot_keys) {
    sketch_timer_.cancel();
    sketch_.reset();
  }
  close_moved();
}

void LocalPool::adopt_roster(const Roster& roster) {
  std::unordered_map<const BackendStats*, std::shared_ptr<LocalBackend>> known;
  for (auto& backend : std::exchange(backends_, {})) {
    backend->alive = false;
    known.emplace(&backend->stats(), std::move(backend));
  }
  for (const Roster::Member& member : roster.members) {
    const auto found = known.find(member.stats.get());
    const bool keep = found != known.end() && *found->second->endpoint() == *member.endpoint;
    backends_.push_back(keep ? found->second : std::make_shared<LocalBackend>(member, worker_));
  }
}

void LocalPool::report_connected(const LocalBackend& backend) {
  // Where statuses count too, only a good one ends a run of failures.
  const auto& ejection = settings().ejection;
  if (ejection && ejection->statuses.ranges.empty()) report_status(backend, 0);
}

void LocalPool::report_status(const LocalBackend& backend, int status) {
  const auto& ejection = settings().ejection;
  if (!ejection) return;
  if (ejection->statuses.contains(status))
    return count_failure(backend, [&] { return fmt::format("status {}", status); });
  // Reading first keeps the cache line shared while all is well.
  std::atomic<std::uint32_t>& failures = backend.stats().failures;
  if (failures.load(std::memory_order_relaxed) != 0) failures.store(0, std::memory_order_relaxed);
}

void LocalPool::report_failure(const LocalBackend& backend, const http::Failure& failure) {
  backend.counters().errors[static_cast<std::size_t>(failure.fault)].add();
  static log::Throttle complain;
  complain(log::Level::warn, "pool {}: backend {}: {}", name(), backend.name(), failure.describe());
  if (http::is_failure_to_connect(failure.fault)) count_failure(backend, [&] { return failure.describe(); });
}

void LocalPool::count_failure(const LocalBackend& backend, const std::function<std::string()>& describe) {
  const auto& ejection = settings().ejection;
  if (!ejection) return;
  const std::uint32_t run = backend.stats().failures.fetch_add(1, std::memory_order_relaxed) + 1;
  if (run % ejection->failures == 0) {
    link_->eject(backend.name(),
                 fmt::format("{} failures in a row, the last: {}", ejection->failures, describe()));
  }
}

void LocalPool::earn_retry() {
  retry_fifths_ = std::min(retry_fifths_ + 1, most_saved_retries * fifths_per_retry);
}

bool LocalPool::can_afford_retry() const {
  return retry_fifths_ >= fifths_per_retry;
}

void LocalPool::spend_retry() {
  retry_fifths_ -= fifths_per_retry;
}

std::shared_ptr<LocalBackend> LocalPool::owner_of(const Key& key) const {
  const auto& placement = snapshot_->placement;
  if (!placement) return nullptr;
  const auto first =
      snapshot_->order(placement->position(key.text, key.kind), telemetry::key_hash(key.text), 1);
  return first.empty() ? nullptr : backends_[first.front()];
}

void LocalPool::pin(Pin& pin, const Key& key, const LocalBackend& backend) {
  if (key.text.empty()) return;
  pin.key_ = key;
  pin.backend_ = &backend.stats();
  pin.owner_ = settings().on_owner_change == config::OnOwnerChange::close ? owner_of(key) : nullptr;
  pins_.push_back(pin);
}

void LocalPool::close_moved() {
  if (settings().on_owner_change != config::OnOwnerChange::close) return;
  net::List<Pin, Pin> moved;
  for (auto next = pins_.begin(); next != pins_.end();) {
    Pin& pin = *next++;
    auto owner = owner_of(pin.key_);
    // With nowhere to go, a connection that still works is worth keeping.
    if (!owner || (pin.owner_ && &owner->stats() == &pin.owner_->stats())) continue;
    pin.owner_ = std::move(owner);
    if (&pin.owner_->stats() == pin.backend_) continue;
    pin.unlink();
    moved.push_back(pin);
  }
  while (!moved.empty()) {
    Pin& pin = moved.front();
    pin.unlink();
    pin.on_owner_changed();
  }
  // During a ramp, keys move without a new snapshot.
  if (snapshot_->ramping) pin_timer_.expire_in(250ms);
}

}  // namespace ringway::upstream
