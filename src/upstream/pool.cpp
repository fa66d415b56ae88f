// How a pool's members stand, and the snapshot that says so. membership.cpp says who they are,
// ejection.cpp weighs what traffic shows of them, and moves/pool_moves.cpp remembers who they were.
#include "upstream/pool.hpp"

#include <algorithm>

#include "base/formats.hpp"
#include "telemetry/log.hpp"
#include "upstream/member.hpp"
#include "upstream/moves/history.hpp"
#include "upstream/select/shares.hpp"

namespace ringway::upstream {
namespace {

// The first change is built at once. Those that follow within this time are merged.
constexpr Duration rebuild_gap = 100ms;

}  // namespace

Pool::Pool(Host& host)
    : host_(host),
      history_(std::make_unique<History>(host.workers, [this] { rebuild_soon(); })),
      review_timer_([this] {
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
  pool->link_ = std::make_shared<PoolLink>(PoolLink{
      name, std::make_shared<PoolStats>(host.workers, std::make_shared<QueueLine>()),
      [=](Complaint complaint) {
        on_control_thread([complaint = std::move(complaint)](Pool& self) { self.on_complaint(complaint); });
      },
      [=](KeySample sample) {
        on_control_thread([sample = std::move(sample)](Pool& self) { self.on_keys(sample); });
      }});
  std::erase_if(host.by_name, [](const auto& entry) { return entry.second.expired(); });
  host.by_name[name] = pool;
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
  const bool empty = named.withdrawn && named.stats->active() == 0;
  return empty ? State::drained : snapshot_->statuses[member].state;
}

double Pool::share(std::size_t member) const {
  if (net::now() >= shares_until_) {
    shares_ = shares_at(*snapshot_, net::now());
    shares_until_ = snapshot_->ramping || snapshot_->handing_over ? net::now() + 100ms : net::Time::max();
  }
  return shares_[member];
}

std::optional<std::size_t> Pool::index_of(const Member& member) const {
  const auto index = find(member.standing->stats->name);
  return index && current_.members[*index].get() == &member ? index : std::nullopt;
}

std::optional<std::size_t> Pool::find(std::string_view backend) const {
  const auto found = current_.by_name.find(backend);
  return found == current_.by_name.end() ? std::nullopt : std::optional(found->second);
}

void Pool::on_report(Member& member, HealthMonitor::Report report) {
  ++(report.passed ? member.standing->checks_passed : member.standing->checks_failed);
  member.passes_since_ejection = report.passed ? member.passes_since_ejection + 1 : 0;
  if (report.changed) {
    weigh(member, Evidence::overruled);
    if (report.passed) welcome(*member.standing, "its health checks pass");
    if (index_of(member) || (snapshot_ && snapshot_->past)) rebuild_soon();
  } else if (const auto& check = plan_->settings->health_check;
             member.ejected() && check && !check->port && member.passes_since_ejection >= check->rise) {
    weigh(member, Evidence::checks_pass);
  }
  // Not at once: that could delete the member that is reporting, and a large pool reports in bursts.
  if (report.first && !review_timer_.armed()) review_timer_.expire_in(2ms);
}

void Pool::welcome(Standing& standing, std::string why) const {
  standing.stats->failures = 0;
  standing.stats->breaks.clear();
  standing.vigil.excuse();
  standing.why_up = std::move(why);
  if (standing.drained || !current_.roster) return;
  const auto& slow_start = current_.roster->settings->slow_start;
  standing.ramp = slow_start ? Ramp::between(0, 1, net::now(), *slow_start) : Ramp{};
}

void Pool::drain(std::size_t member, std::optional<Duration> over, std::function<void()> applied) {
  Standing& standing = *current_.members[member]->standing;
  const bool was_drained = std::exchange(standing.drained, true);
  if (moves_pace_changes()) {
    // The move hands its keys over, and the ramp only keeps the time.
    const Duration length = over.value_or(current_.roster->settings->moves->warm.value_or(0s));
    if (!was_drained) move_pace_ = length;
    const bool holds_keys =
        snapshot_->statuses[member].in_service || (snapshot_->handing_over && !was_drained);
    if (!was_drained || standing.ramp.end > net::now() + length)
      standing.ramp = Ramp::between(0, 0, net::now(), holds_keys || was_drained ? length : 0s);
  } else {
    const std::uint32_t weight = std::max(current_.roster->identities[member].weight, 1U);
    const double level = standing.ramp.effective(weight, net::now()) / weight;
    standing.ramp = Ramp::between(level, 0, net::now(), level > 0 ? over.value_or(0s) : 0s);
  }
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

Snapshot::Status Pool::status_of(const Member& member) const {
  const Standing& standing = *member.standing;
  Snapshot::Status status{State::up,     standing.why_up, member.healthy(), Rank::fit,
                          standing.ramp, member.silent,   member.held,      member.is_enlisted()};
  const bool ramping = standing.ramp.end > net::now();
  const auto set = [&](State state, Rank rank, std::string reason) {
    status.state = state;
    status.rank = rank;
    status.reason = std::move(reason);
  };
  if (member.presence == Presence::absent) {
    set(State::down, Rank::out, member.why_not_present);
  } else if (member.resolved.empty()) {
    set(State::down, Rank::out, "its name does not resolve");
  } else if (!member.health.up()) {
    const bool tried_anyway = current_.roster->settings->on_all_down == config::OnAllDown::try_anyway;
    const Rank rank = member.ejected() ? Rank::down_and_ejected : Rank::down;
    set(State::down, tried_anyway ? rank : Rank::out, "health check: " + member.health.reason());
  } else if (member.ejected()) {
    set(State::ejected, member.condition == Condition::silent ? Rank::silent : Rank::ejected,
        member.ejection_reason);
  } else if (member.presence == Presence::leaving) {
    set(State::draining, Rank::leaving, member.why_not_present);
  } else if (ramping) {
    status.state = State::warming;
  }
  if (standing.drained) {
    // A move gives it the keys that it has not handed over yet.
    const Rank rank = standing.ramp.from == 0 ? std::max(status.rank, Rank::leaving) : status.rank;
    set(State::draining, ramping ? rank : Rank::out, ramping ? "gradually, by request" : "by request");
  }
  return status;
}

Snapshot::Tables Pool::tables_for(const std::vector<Snapshot::Status>& statuses) const {
  const Roster& roster = *current_.roster;
  const config::Pool& settings = *roster.settings;
  if (settings.balance != config::Balance::hash) return {};
  const Snapshot::Tables old = snapshot_ && snapshot_->settings().placement == settings.placement
                                   ? snapshot_->tables
                                   : Snapshot::Tables{};
  const bool same = old.whole && snapshot_->roster->identities == roster.identities;
  Snapshot::Tables tables{same ? *old.whole : Placement(roster.identities, settings.placement), {}};

  const auto is_raised = [](const Snapshot::Status& status) {
    return status.ramp.kept_weight > 0 && status.ramp.end > net::now();
  };
  if (std::ranges::none_of(statuses, is_raised)) return tables;
  std::vector<Backend> lighter = tables.whole->backends();
  for (std::size_t i = 0; i < lighter.size(); ++i) {
    if (is_raised(statuses[i])) lighter[i].weight = statuses[i].ramp.kept_weight;
  }
  for (const auto& known : {old.before_raise, old.whole}) {
    if (known && known->backends() == lighter) tables.before_raise = known;
  }
  if (!tables.before_raise && validate(lighter, settings.placement).empty())
    tables.before_raise.emplace(std::move(lighter), settings.placement);
  return tables;
}

void Pool::rebuild_soon() {
  if (!rebuild_timer_.armed()) rebuild_timer_.expire_at(std::max(next_rebuild_, net::now()));
}

void Pool::rebuild(std::function<void()> applied) {
  const net::Time started = net::Clock::now();
  rebuild_timer_.cancel();
  ramp_timer_.cancel();
  leave_ramps_to_move();

  std::vector<Snapshot::Status> statuses;
  std::vector<std::shared_ptr<Standing>> withdrawn;
  net::Time next_ramp_end = net::Time::max();
  for (const auto& member : current_.members) {
    const Snapshot::Status& status = statuses.emplace_back(status_of(*member));
    if (status.healthy) member->standing->has_been_up = true;
    if (status.ramp.end > net::now()) {
      next_ramp_end = std::min(next_ramp_end, status.ramp.end);
    } else if (member->standing->drained) {
      withdrawn.push_back(member->standing);
    }
  }

  const auto before = snapshot_;
  Snapshot::Tables tables = tables_for(statuses);
  auto next =
      std::make_shared<Snapshot>(current_.roster, std::move(tables), std::move(statuses), before.get());
  next->hot_keys = hot_keys_.sorted_hashes();
  add_past(*next, before.get());
  snapshot_ = std::move(next);
  shares_until_ = {};
  next_ramp_end = std::min(next_ramp_end, history_->next_change());
  // Many ramps may end one after another, and a warm backend that is still listed as warming does no harm.
  if (next_ramp_end != net::Time::max())
    ramp_timer_.expire_at(std::max(next_ramp_end, net::now() + rebuild_gap));
  if (!silence_timer_.armed()) look_for_silence();

  // Holding the old snapshot until the workers have let go of it frees it here, not in their time.
  host_.publish(*this, [before, withdrawn = std::move(withdrawn), applied = std::move(applied)] {
    for (const auto& standing : withdrawn) standing->withdrawn = standing->drained;
    if (applied) applied();
  });
  account_for_rebuild(before.get(), started);
  review_timer_.expire_in(0s);
  tell_successors(before.get());
}

void Pool::account_for_rebuild(const Snapshot* before, net::Time started) {
  ++rebuilds_.count;
  rebuilds_.durations.observe(net::Clock::now() - started);
  if (auto event = before != nullptr ? event_between(*before, *snapshot_) : std::nullopt) {
    if (event->change_count > 0 || event->moves.empty() || event->moved > 0)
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
