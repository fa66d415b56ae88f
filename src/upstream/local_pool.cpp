#include "upstream/local_pool.hpp"

#include <unordered_map>
#include <unordered_set>

#include "telemetry/log.hpp"
#include "upstream/moves/past.hpp"

namespace ringway::upstream {
namespace {

// Reading first keeps the cache line shared while all is well.
void end_run(std::atomic<std::uint32_t>& failures) {
  if (failures.load(std::memory_order_relaxed) != 0) failures.store(0, std::memory_order_relaxed);
}

}  // namespace

LocalPool::LocalPool(std::shared_ptr<const PoolLink> link, std::size_t worker)
    : link_(std::move(link)),
      worker_(worker),
      counters_(link_->stats->per_worker[worker]),
      sketch_timer_([this] {
        // One worker may see only a part of a hot key's traffic.
        if (const auto& hot = settings().hot_keys) link_->report_keys(sketch_->take(hot->share / 4));
      }) {}

LocalPool::~LocalPool() {
  while (!errands_.empty()) errands_.front().abandon();
}

void LocalPool::update(std::shared_ptr<const Snapshot> snapshot) {
  if (!snapshot_ || snapshot->roster != snapshot_->roster || snapshot->past != snapshot_->past)
    adopt_members(*snapshot);
  snapshot_ = std::move(snapshot);
  weights_ = Weights(*snapshot_, Weights::last_step(net::now()));
  rotation_.restart();
  for (std::size_t i = 0; i < snapshot_->statuses.size(); ++i)
    backends_[i]->alive = snapshot_->usable[i] || snapshot_->statuses[i].healthy;
  if (!settings().hot_keys) {
    sketch_timer_.cancel();
    sketch_.reset();
  }
  follow_keys();
}

void LocalPool::adopt_members(const Snapshot& snapshot) {
  const Roster& roster = *snapshot.roster;
  std::unordered_map<const BackendStats*, std::shared_ptr<LocalBackend>> known;
  for (auto& backend : std::exchange(backends_, {})) {
    backend->alive = false;
    known.emplace(&backend->stats(), std::move(backend));
  }
  const std::size_t count = roster.members.size() + (snapshot.past ? snapshot.past->outsiders.size() : 0);
  for (std::size_t i = 0; i < count; ++i) {
    const Roster::Member& member = member_at(snapshot, i);
    const auto found = known.find(member.stats.get());
    const bool keep = found != known.end() && *found->second->endpoint() == *member.endpoint;
    backends_.push_back(keep ? found->second : std::make_shared<LocalBackend>(member, worker_));
    share_load(*backends_.back(), member.max_requests, roster.settings->max_load.has_value());
  }
}

// What this worker has in flight joins or leaves the shared counts, as the caps come and go.
void LocalPool::share_load(LocalBackend& backend, std::uint32_t max_requests, bool max_load) {
  const Caps next{max_load || max_requests > 0, max_requests, max_load ? &link_->stats->in_flight : nullptr,
                  &queue_};
  const Caps last = std::exchange(backend.counters().caps, next);
  const auto active = static_cast<std::uint32_t>(backend.counters().active.value());
  if (next.shared && !last.shared) backend.stats().in_flight += active;
  if (!next.shared && last.shared) backend.stats().in_flight -= active;
  if (next.pool_load != nullptr && last.pool_load == nullptr) *next.pool_load += active;
  if (next.pool_load == nullptr && last.pool_load != nullptr) *last.pool_load -= active;
}

const Weights& LocalPool::weights() {
  if (!weights_.is_current(net::now())) weights_ = Weights(*snapshot_, Weights::last_step(net::now()));
  return weights_;
}

void LocalPool::report_connected(const LocalBackend& backend) {
  // Where statuses count too, only a good one ends a run of failures.
  const auto& ejection = settings().ejection;
  if (ejection && ejection->statuses.ranges.empty()) end_run(backend.stats().failures);
}

void LocalPool::report_status(const LocalBackend& backend, int status) {
  const auto& ejection = settings().ejection;
  if (!ejection) return;
  backend.stats().breaks.clear();
  if (!ejection->statuses.contains(status)) return end_run(backend.stats().failures);
  count_failure(backend, Complaint::Kind::statuses, [&] { return fmt::format("status {}", status); });
}

void LocalPool::note_failure(const LocalBackend& backend, const http::Failure& failure) const {
  backend.counters().errors[static_cast<std::size_t>(failure.fault)].add();
  static log::Throttle complain;
  complain(log::Level::warn, "pool {}: backend {}: {}", name(), backend.name(), failure.describe());
}

void LocalPool::report_failure(const LocalBackend& backend, const http::Failure& failure,
                               std::optional<Casualty> casualty) {
  using http::Fault;
  note_failure(backend, failure);
  if (!settings().ejection) return;
  if (http::is_failure_to_connect(failure.fault))
    return count_failure(backend, Complaint::Kind::connections, [&] { return failure.describe(); });
  const bool is_break =
      failure.fault == Fault::closed || failure.fault == Fault::malformed || failure.fault == Fault::timeout;
  if (casualty && is_break && !failure.stale) count_break(backend, failure, *casualty);
}

void LocalPool::count_failure(const LocalBackend& backend, Complaint::Kind kind,
                              const std::function<std::string()>& describe) {
  const std::uint32_t enough = settings().ejection->failures;
  if ((backend.stats().failures.fetch_add(1, std::memory_order_relaxed) + 1) % enough == 0)
    link_->complain(
        {backend.name(), kind,
         enough == 1 ? describe() : fmt::format("{} failures in a row, the last: {}", enough, describe())});
}

void LocalPool::count_break(const LocalBackend& backend, const http::Failure& failure,
                            const Casualty& casualty) {
  const std::uint32_t enough = std::max(settings().ejection->failures, 2U);
  const FailureRun::Count run = backend.stats().breaks.add(casualty.key_hash, net::now());
  if (run.new_key && run.keys % enough == 0) {
    link_->complain(
        {backend.name(), Complaint::Kind::breaks,
         fmt::format("{} different keys failed in a row, the last: {}", enough, failure.describe()),
         casualty.is_http});
  } else if (run.failures % enough == 0 && casualty.is_http && failure.fault != http::Fault::timeout) {
    link_->complain({backend.name(), Complaint::Kind::breaks_of_one_key,
                     fmt::format("{} failures in a row, the last: {}", enough, failure.describe()), true});
  }
}

std::shared_ptr<LocalBackend> LocalPool::owner_of(const Key& key) {
  const auto owner = snapshot_->placement ? upstream::owner_of(*snapshot_, weights(), key) : std::nullopt;
  return owner ? backends_[*owner] : nullptr;
}

void LocalPool::pin(Pin& pin, const Key& key, const LocalBackend& backend) {
  if (key.text.empty() && settings().close_when.empty()) return;
  pin.key_ = key;
  pin.backend_ = &backend.stats();
  pin.owner_ = settings().on_owner_change == config::OnOwnerChange::close ? owner_of(key) : nullptr;
  pins_.push_back(pin);
}

void LocalPool::follow_keys() {
  queue_.on_opening();
  close_moved();
  close_deserted();
  for (const std::size_t member : snapshot_->silent) backends_[member]->tell_waiters_of_silence();
  // Without a new snapshot, a ramp moves keys, and room comes free for what a silent backend holds.
  const bool has_followers = settings().queue || settings().on_owner_change == config::OnOwnerChange::close;
  if (((snapshot_->ramping || snapshot_->handing_over) && has_followers) || !snapshot_->silent.empty())
    follow_timer_.expire_in(250ms);
}

void LocalPool::close_moved() {
  if (settings().on_owner_change != config::OnOwnerChange::close) return;
  net::List<Pin, Pin> moved;
  for (auto next = pins_.begin(); next != pins_.end();) {
    Pin& pin = *next++;
    auto owner = pin.key_.text.empty() ? nullptr : owner_of(pin.key_);
    // With nowhere to go, a connection that still works is worth keeping.
    if (!owner || (pin.owner_ && &owner->stats() == &pin.owner_->stats())) continue;
    pin.owner_ = std::move(owner);
    if (&pin.owner_->stats() == pin.backend_) continue;
    pin.unlink();
    moved.push_back(pin);
  }
  close(moved);
}

void LocalPool::close_deserted() {
  std::unordered_set<const BackendStats*> deserted;
  for (const config::CloseWhen when : settings().close_when) {
    for (std::size_t i = 0; i < snapshot_->statuses.size(); ++i) {
      const Snapshot::Status& status = snapshot_->statuses[i];
      const bool is_relieved =
          status.healthy && snapshot_->roster->identities[i].backup && !status.in_service;
      if (when == config::CloseWhen::down ? !status.healthy : is_relieved)
        deserted.insert(&backends_[i]->stats());
    }
  }
  net::List<Pin, Pin> closing;
  for (auto next = pins_.begin(); !deserted.empty() && next != pins_.end();) {
    Pin& pin = *next++;
    if (!deserted.contains(pin.backend_)) continue;
    pin.unlink();
    closing.push_back(pin);
  }
  close(closing);
}

// One that closes may end others, so none is told while the pool's own list is being read.
void LocalPool::close(net::List<Pin, Pin>& pins) {
  while (!pins.empty()) {
    Pin& pin = pins.front();
    pin.unlink();
    pin.on_owner_changed();
  }
}

}  // namespace ringway::upstream
