#include "cli/plan/plan_moves.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "base/formats.hpp"
#include "cli/terminal.hpp"

namespace ringway::cli {
namespace {

// The keys of a backend that is down have nobody to answer for them.
double share_with_old_owner(const PoolChange& change) {
  const MoveTest test(change.before(), change.after());
  double share = change.moves.moved - change.diverted;
  for (const auto& [owners, part] : change.moves.flows) {
    const Owner same = owners.first ? test.successor(*owners.first) : std::nullopt;
    if (!owners.first || (same && !change.after().up()[*same])) share -= part;
  }
  return share < 1e-9 ? 0 : share;
}

// Two pools know a server by its address, whatever they call it.
double share_from_stated(const config::Config& settings, const config::Pool& pool, const Placement& after) {
  const config::Pool& stated = settings.pools.at(*pool.previous);
  const Placement before = build_placement(settings, stated);
  if (!read_keys_alike(before, after)) return unrelated_moves(before, after).moved;
  const auto server = [](const config::Pool& of, const Placement& placement, std::size_t index) {
    const std::string& name = placement.backends()[index].name;
    const auto entry =
        std::ranges::find(of.backends, name, [](const auto& one) { return one.identity.name; });
    return entry == of.backends.end() ? name : entry->address.text();
  };
  double share = 1;
  const Moves change = moves(before, after);
  std::vector<double> stays = ringway::shares(before).of_backend;
  for (const auto& [owners, part] : change.flows) {
    if (!owners.first) continue;
    stays[*owners.first] -= part;
    if (owners.second && server(stated, before, *owners.first) == server(pool, after, *owners.second))
      share -= part;
  }
  const MoveTest test(before, after);
  for (std::size_t i = 0; i < stays.size(); ++i) {
    if (const Owner same = test.successor(i); same && server(stated, before, i) == server(pool, after, *same))
      share -= stays[i];
  }
  return std::clamp(share, 0.0, 1.0);
}

}  // namespace

std::optional<MoveForecast> MoveForecast::of(const PoolChange& change, const config::Config& old_settings,
                                             const config::Config& new_settings) {
  const config::Pool* pool = change.new_pool;
  if (change.sides.empty() || !pool->moves || !pool->moves->remembers_changes()) return std::nullopt;
  MoveForecast forecast{*pool->moves};
  const auto known = old_settings.pools.find(pool->name);
  const bool states_anew =
      pool->previous && (known == old_settings.pools.end() || known->second.previous != pool->previous);
  if (change.rekeyed) {
    forecast.why_nothing = "the key changes, so the old placement does not say where a request went";
  } else if (states_anew) {
    forecast.previous = *pool->previous;
    forecast.share = share_from_stated(new_settings, *pool, change.after());
  } else if (pool->name != change.old_pool->name) {
    forecast.why_nothing = fmt::format("pool {} does not know where they were; give it \"previous: {}\"",
                                       pool->name, change.old_pool->name);
  } else {
    forecast.share = share_with_old_owner(change);
    if (forecast.share == 0 && change.moves.moved > 0)
      forecast.why_nothing = "their old owners cannot be asked";
  }
  return forecast;
}

json::object MoveForecast::to_json() const {
  const auto seconds = [](Duration time) { return std::chrono::duration<double>(time).count(); };
  json::object out{{"warmed", policy.warm ? share : 0.0}, {"remembered", share}};
  if (policy.warm) out["warm_seconds"] = seconds(*policy.warm);
  if (previous.empty()) {
    out["window_seconds"] = seconds(policy.window);
  } else {
    out["previous"] = previous;
  }
  if (!why_nothing.empty()) out["note"] = why_nothing;
  return out;
}

std::string MoveForecast::text() const {
  if (!why_nothing.empty()) return fmt::format("  nothing will be warmed or remembered: {}\n", why_nothing);
  if (share == 0) return {};
  std::string lines;
  if (policy.warm) {
    lines +=
        fmt::format("  will warm {} of keys: their old owners answer until they change hands, within {}\n",
                    percent(share), duration_text(*policy.warm));
  }
  const std::string how_long = previous.empty()
                                   ? "for " + duration_text(std::max(policy.window, policy.warm.value_or(0s)))
                                   : fmt::format("while \"previous: {}\" stays", previous);
  if (policy.header)
    lines += fmt::format("  {} will name the old owner of {} of keys, {}\n", *policy.header, percent(share),
                         how_long);
  if (!policy.fallback.ranges.empty())
    lines += fmt::format("  {} of keys will fall back on their old owner, {}\n", percent(share), how_long);
  return lines;
}

}  // namespace ringway::cli
