#include "upstream/events.hpp"

#include <algorithm>
#include <unordered_map>

#include "base/formats.hpp"
#include "ringway/analysis.hpp"
#include "telemetry/log.hpp"
#include "upstream/select/shares.hpp"

namespace ringway::upstream {
namespace {

constexpr std::size_t changes_kept = 50;
constexpr std::size_t changes_logged = 8;
constexpr std::size_t events_kept = 200;

std::string difference(const Snapshot& before, std::size_t was, const Snapshot& after, std::size_t is) {
  const Backend& old_identity = before.roster->identities[was];
  const Backend& identity = after.roster->identities[is];
  const Endpoint& endpoint = *after.roster->members[is].endpoint;
  if (old_identity.weight != identity.weight)
    return fmt::format("weight {} to {}", old_identity.weight, identity.weight);
  if (old_identity != identity) return "zone, id or backup";
  if (before.roster->members[was].endpoint->resolved == endpoint.resolved) return {};
  return "now at " + address_text(endpoint);
}

// Under another key, a request's new backend has nothing to do with its old one.
double moved_by_chance(const Snapshot& before, const Snapshot& after) {
  std::unordered_map<std::string_view, double> had;
  for (std::size_t i = 0; i < before.statuses.size(); ++i)
    had[before.roster->identities[i].name] = before.statuses[i].share;
  double kept = 0;
  for (std::size_t i = 0; i < after.statuses.size(); ++i)
    kept += had[after.roster->identities[i].name] * after.statuses[i].share;
  return 1 - kept;
}

std::string key_text(const config::KeyRule& key) {
  if (key.empty()) return "each command's own";
  return key.front().text() + (key.size() > 1 ? ", with fallbacks" : "");
}

double stranded_share(const Snapshot& snapshot) {
  if (snapshot.settings().failover || snapshot.settings().replicate) return 0;
  double served = 0;
  for (const Snapshot::Status& status : snapshot.statuses) {
    if (status.state != State::down && status.state != State::ejected) served += status.share;
  }
  constexpr double rounding = 1e-9;
  return served < 1 - rounding ? 1 - served : 0;
}

std::string consequence_of(const Event& event) {
  const auto figure = [&](double share) {
    return fmt::format("{}{:.1f}%", event.is_at_most && share > 0 ? "up to " : "", share * 100);
  };
  std::string moved =
      fmt::format("{} of {}keys moved", figure(event.moved), event.route.empty() ? "" : "its ");
  if (event.moving > 0) moved += fmt::format(", and {} will follow gradually", figure(event.moving));
  if (!event.stranded) return moved;
  const std::string stranded =
      *event.stranded > 0
          ? fmt::format("without failover, {:.1f}% of keys have no backend that is up", *event.stranded * 100)
          : "every key has a backend that is up";
  return event.moved > 0 || event.moving > 0 ? moved + "; " + stranded : stranded;
}

std::vector<Event::Stage> stages_between(const Snapshot& before, const Snapshot& after) {
  const auto moves_of = [](const Snapshot& snapshot) {
    return snapshot.past ? std::span(snapshot.past->moves) : std::span<const Move>();
  };
  const auto phase_in = [&](const Snapshot& snapshot, std::uint64_t number) {
    const auto moves = moves_of(snapshot);
    const auto found = std::ranges::find(moves, number, &Move::number);
    return found == moves.end() ? Move::Phase::over : found->phase;
  };
  std::vector<Event::Stage> stages;
  const auto add = [&](const Move& move, Move::Phase phase) {
    stages.push_back({move.number, name_of(phase), move.share,
                      std::chrono::round<Duration>(move.handed_over - move.start)});
  };
  for (const Move& move : moves_of(before)) {
    if (const Move::Phase phase = phase_in(after, move.number); phase != move.phase) add(move, phase);
  }
  for (const Move& move : moves_of(after)) {
    if (phase_in(before, move.number) == Move::Phase::over) add(move, move.phase);
  }
  return stages;
}

std::string text_of(const Event::Stage& stage) {
  const bool warms = stage.phase == name_of(Move::Phase::warming);
  if (!warms && stage.phase != name_of(Move::Phase::handing_over))
    return fmt::format("move {} is {}", stage.number, stage.phase);
  return fmt::format("move {} {} {:.1f}% of keys in {}", stage.number, warms ? "warms" : "hands over",
                     stage.share * 100, duration_text(stage.length));
}

}  // namespace

std::optional<Event> event_between(const Snapshot& before, const Snapshot& after) {
  Event event{std::chrono::system_clock::now(), after.roster->settings->name, {}};
  const auto note = [&](const std::string& backend, std::string_view what, const std::string& reason) {
    if (++event.change_count <= changes_kept) event.changes.push_back({backend, std::string(what), reason});
  };
  std::unordered_map<std::string_view, std::size_t> former;
  for (std::size_t i = 0; i < before.statuses.size(); ++i)
    former.emplace(before.roster->identities[i].name, i);

  for (std::size_t i = 0; i < after.statuses.size(); ++i) {
    const std::string& name = after.roster->identities[i].name;
    const Snapshot::Status& status = after.statuses[i];
    const auto was = former.extract(name);
    if (!was) {
      const std::string state = status.state == State::up ? "" : std::string(name_of(status.state));
      note(name, "added", state.empty() || status.reason.empty() ? state : state + ": " + status.reason);
    } else if (const Snapshot::Status& old = before.statuses[was.mapped()];
               old.state != status.state ||
               (status.state == State::draining && before.usable[was.mapped()] != after.usable[i])) {
      note(name, name_of(status.state),
           status.reason.empty() ? difference(before, was.mapped(), after, i) : status.reason);
    } else if (const std::string changed = difference(before, was.mapped(), after, i); !changed.empty()) {
      note(name, "changed", changed);
    }
  }
  for (const Backend& identity : before.roster->identities) {
    if (former.contains(identity.name)) note(identity.name, "removed", "");
  }
  event.moves = stages_between(before, after);
  const config::KeyRule& key = after.settings().key;
  const bool is_rekeyed = before.placement && after.placement && before.settings().key != key;
  if (is_rekeyed) event.new_key = key_text(key);
  if (event.change_count == 0 && event.moves.empty() && !is_rekeyed &&
      before.fingerprint == after.fingerprint)
    return std::nullopt;
  // How many requests fall back to a later choice, only the traffic can say.
  const bool all_have_new_keys = is_rekeyed && (key.empty() || before.settings().key.empty() ||
                                                before.settings().key.front() != key.front());
  event.moved = all_have_new_keys ? moved_by_chance(before, after) : moved_between(before, after, net::now());
  event.moving = still_to_move(after, net::now());
  if (!all_have_new_keys && before.placement && after.placement &&
      !read_keys_alike(*before.placement, *after.placement)) {
    event.is_at_most = true;
    (after.handing_over ? event.moving : event.moved) = moved_by_chance(before, after);
  }
  if (const double stranded = stranded_share(after); stranded > 0 || stranded_share(before) > 0)
    event.stranded = stranded;
  return event;
}

Event rekeying_of(std::string route, const config::KeyRule& from, const config::KeyRule& to,
                  const Snapshot& pool) {
  return {.time = std::chrono::system_clock::now(),
          .pool = pool.settings().name,
          .moved = from.front() != to.front() && pool.has_usable_backend() ? moved_by_chance(pool, pool) : 0,
          .new_key = key_text(to),
          .route = std::move(route)};
}

std::string Event::summary() const {
  std::string who = changes.empty() && moves.empty() ? "the placement changed" : "";
  if (!new_key.empty())
    who = fmt::format("the key{} is now {}", route.empty() ? "" : " of " + route, new_key);
  for (const Change& change : std::span(changes).first(std::min(changes.size(), changes_logged))) {
    who += fmt::format("{}{} {}", who.empty() ? "" : ", ", change.backend, change.what);
    if (!change.reason.empty()) who += fmt::format(" ({})", change.reason);
  }
  if (change_count > changes_logged) who += fmt::format(" and {} more", change_count - changes_logged);
  for (const Stage& stage : moves) who += (who.empty() ? "" : "; ") + text_of(stage);
  return who + "; " + consequence_of(*this);
}

void EventLog::add(Event event) {
  const auto is_bad = [](const Event::Change& change) {
    return change.what == "down" || change.what == "ejected";
  };
  config::NamedValues fields{{"pool", event.pool}, {"moved", fmt::format("{:.4f}", event.moved)}};
  if (event.stranded) fields.emplace_back("stranded", fmt::format("{:.4f}", *event.stranded));
  if (event.change_count == 1) {
    const Event::Change& change = event.changes.front();
    fields.insert(fields.end(),
                  {{"backend", change.backend}, {"change", change.what}, {"reason", change.reason}});
  }
  log::write(std::ranges::any_of(event.changes, is_bad) ? log::Level::warn : log::Level::info,
             fmt::format("pool {}: {}", event.pool, event.summary()), fields);
  events_.push_front(std::move(event));
  if (events_.size() > events_kept) events_.pop_back();
}

}  // namespace ringway::upstream
