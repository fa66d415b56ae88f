// How a pool's members stand, and the snapshot that says so. membership.cpp says who they are.
#include "upstream/pool.hpp"

#include <algorithm>

#include "base/formats.hpp"
#include "telemetry/log.hpp"
#include "upstream/member.hpp"

namespace ringway::upstream {
namespace {

// The first change is built at once. Those that follow within this time are merged.
constexpr Duration rebuild_gap = 100ms;

}  // namespace

Pool::Pool(Host& host)
    : host_(host), review_timer_([this] {
        commit_if_checked();
        host_.on_progress();
      }) {}

Pool::~Pool() = default;

std::shared_ptr<Pool> Pool::create(Host& host, const std::string& name) {
  std::shared_ptr<Pool> pool(new Pool(host));
  const auto on_control_thread = [&loop = net::Loop::current(), weak = std::weak_ptr(pool)](auto act) {
    loop.post([weak, act = std::move(act)] {
      if (const auto alive = weak.lock()) act(*alive);
    });
  };
  pool->link_ = std::make_shared<PoolLink>(
      PoolLink{name, std::make_shared<PoolStats>(host.workers),
               [=](const std::string& backend, const std::string& reason) {
                 on_control_thread([=](Pool& self) { self.eject(backend, reason); });
               },
               [=](KeySample sample) {
                 on_control_thread([sample = std::move(sample)](Pool& self) { self.on_keys(sample); });
               }});
  return pool;
}

bool Pool::first_checks_done() const {
  return snapshot_ && !rebuild_timer_.armed() &&
         std::ranges::none_of(current_.members,
                              [](const auto& member) { return member->health.awaits_first_check(); });
}

const Pool::Standing& Pool::standing(std::size_t member) const {
  return *current_.members[member]->standing;
}

State Pool::state(std::size_t member) const {
  const Standing& named = standing(member);
  const bool empty = named.withdrawn && named.stats->per_worker.sum(&BackendCounters::active) == 0;
  return empty ? State::drained : snapshot_->statuses[member].state;
}

std::optional<std::size_t> Pool::find(std::string_view backend) const {
  const auto found = current_.by_name.find(backend);
  return found == current_.by_name.end() ? std::nullopt : std::optional(found->second);
}

void Pool::on_report(Member& member, HealthMonitor::Report report) {
  ++(report.passed ? member.standing->checks_passed : member.standing->checks_failed);
  if (report.changed) {
    // The checks have seen the fault too, so its end is for them to tell.
    member.ejection_timer.cancel();
    if (report.passed) welcome(*member.standing, "its health checks pass");
    const auto known = find(member.standing->stats->name);
    if (known && current_.members[*known].get() == &member) rebuild_soon();
  }
  // Not at once: that could delete the member that is reporting, and a large pool reports in bursts.
  if (report.first && !review_timer_.armed()) review_timer_.expire_in(2ms);
}

void Pool::eject(const std::string& backend, const std::string& reason) {
  const auto index = find(backend);
  const auto& ejection = current_.roster->settings->ejection;
  if (!index || !ejection || !current_.members[*index]->healthy()) return;
  const auto ejected =
      std::ranges::count_if(current_.members, [](const auto& member) { return member->ejected(); });
  const auto weighted =
      std::ranges::count_if(current_.roster->identities, [](const Backend& one) { return one.weight > 0; });
  if (static_cast<double>(ejected + 1) > ejection->max_share * static_cast<double>(weighted) + 1e-9) return;
  Member& member = *current_.members[*index];
  member.ejection_reason = reason;
  member.ejection_timer.expire_in(ejection->duration);
  rebuild_soon();
}

void Pool::welcome(Standing& standing, std::string why) const {
  standing.stats->failures = 0;
  standing.why_up = std::move(why);
  if (standing.drained || !current_.roster) return;
  const auto& slow_start = current_.roster->settings->slow_start;
  standing.ramp = slow_start ? Ramp::between(0, 1, net::now(), *slow_start) : Ramp{};
}

void Pool::drain(std::size_t member, Duration over, std::function<void()> applied) {
  Standing& standing = *current_.members[member]->standing;
  const double level = standing.ramp.level(net::now());
  standing.drained = true;
  standing.ramp = Ramp::between(level, 0, net::now(), level > 0 ? over : 0s);
  rebuild(std::move(applied));
}

void Pool::enable(std::size_t member, std::function<void()> applied) {
  Standing& standing = *current_.members[member]->standing;
  if (std::exchange(standing.drained, false)) {
    // The keys that it still holds stay.
    const double level = standing.ramp.level(net::now());
    welcome(standing, "enabled");
    standing.ramp.from = level;
    standing.withdrawn = false;
  }
  rebuild(std::move(applied));
}

void Pool::on_keys(const KeySample& sample) {
  hot_keys_.add(sample);
  if (!hot_key_timer_.armed()) hot_key_timer_.expire_in(hot_key_window / 2);
}

void Pool::decide_hot_keys() {
  const auto& hot = current_.roster->settings->hot_keys;
  // Once they are switched off, no share is high enough.
  if (hot_keys_.decide(hot ? hot->share : 2)) {
    auto next = std::make_shared<Snapshot>(*snapshot_);
    next->hot_keys = hot_keys_.sorted_hashes();
    snapshot_ = std::move(next);
    host_.publish(*this, [] {});
  }
  if (!hot_keys_.idle()) hot_key_timer_.expire_in(hot_key_window);
}

Snapshot::Status Pool::status_of(const Member& member) {
  const Standing& standing = *member.standing;
  Snapshot::Status status{State::up, standing.why_up, member.healthy(), standing.ramp};
  const bool ramping = standing.ramp.end > net::now();
  if (standing.drained) {
    status.state = State::draining;
    status.reason = ramping ? "gradually, by request" : "by request";
  } else if (member.resolved.empty()) {
    status.state = State::down;
    status.reason = "its name does not resolve";
  } else if (!member.health.up()) {
    status.state = State::down;
    status.reason = "health check: " + member.health.reason();
  } else if (member.ejected()) {
    status.state = State::ejected;
    status.reason = member.ejection_reason;
  } else if (ramping) {
    status.state = State::warming;
  }
  return status;
}

void Pool::rebuild_soon() {
  if (!rebuild_timer_.armed()) rebuild_timer_.expire_at(std::max(next_rebuild_, net::now()));
}

void Pool::rebuild(std::function<void()> applied) {
  const net::Time started = net::Clock::now();
  rebuild_timer_.cancel();
  ramp_timer_.cancel();
  const Roster& roster = *current_.roster;
  const config::Pool& settings = *roster.settings;

  std::vector<Snapshot::Status> statuses;
  std::vector<bool> willing;
  std::vector<bool> usable;
  std::vector<std::shared_ptr<Standing>> withdrawn;
  net::Time next_ramp_end = net::Time::max();
  bool anyone = false;
  for (const auto& member : current_.members) {
    const Snapshot::Status& status = statuses.emplace_back(status_of(*member));
    const bool ramping = status.ramp.end > net::now();
    if (ramping) next_ramp_end = std::min(next_ramp_end, status.ramp.end);
    willing.push_back(ramping || !member->standing->drained);
    usable.push_back(willing.back() && status.healthy);
    if (!willing.back()) withdrawn.push_back(member->standing);
    anyone = anyone || (usable.back() && roster.identities[usable.size() - 1].weight > 0);
  }
  if (!anyone && settings.on_all_down == config::OnAllDown::try_anyway) usable = willing;
  if (next_ramp_end != net::Time::max()) ramp_timer_.expire_at(next_ramp_end);

  const auto before = snapshot_;
  const bool same_tables = before && before->roster->identities == roster.identities &&
                           before->roster->settings->placement == settings.placement;
  std::optional<Placement> base = same_tables ? before->placement : std::nullopt;
  if (!base && settings.balance == config::Balance::hash) base.emplace(roster.identities, settings.placement);
  auto next = std::make_shared<Snapshot>(current_.roster, base, std::move(statuses), std::move(usable));
  next->hot_keys = hot_keys_.sorted_hashes();
  snapshot_ = std::move(next);

  // Holding the old snapshot until the workers have let go of it frees it here, not in their time.
  host_.publish(*this, [before, withdrawn = std::move(withdrawn), applied = std::move(applied)] {
    for (const auto& standing : withdrawn) standing->withdrawn = standing->drained;
    if (applied) applied();
  });
  account_for_rebuild(before.get(), started);
  review_timer_.expire_in(0s);
}

void Pool::account_for_rebuild(const Snapshot* before, net::Time started) {
  ++rebuilds_.count;
  rebuilds_.durations.observe(net::Clock::now() - started);
  if (auto event = before != nullptr ? event_between(*before, *snapshot_) : std::nullopt) {
    rebuilds_.last_moved = event->moved;
    host_.events.add(std::move(*event));
  }
  if (!is_serving() && (before == nullptr || before->has_usable_backend())) {
    log::error("pool {}: no backend is up", link_->name);
  }
  // A pool that is slow to build leaves the control thread time for its other work.
  const net::Time finished = net::Clock::now();
  next_rebuild_ = finished + std::max<net::Clock::duration>(rebuild_gap, 2 * (finished - started));
}

}  // namespace ringway::upstream
