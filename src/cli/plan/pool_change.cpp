#include "cli/plan/pool_change.hpp"

#include <iostream>
#include <set>

#include <fmt/format.h>
#include <unistd.h>

#include "base/text.hpp"
#include "cli/plan/key_file.hpp"
#include "cli/plan/successors.hpp"
#include "cli/terminal.hpp"
#include "route/typed_key.hpp"

namespace ringway::cli {
namespace {

void add_note(PoolChange& change, std::string_view note) {
  change.note += fmt::format("{}{}", change.note.empty() ? "" : "; ", note);
}

// Without failover, a backend that is down keeps its keys.
void leave_shards_in_place(PoolChange& change) {
  const auto is_sharded = [](const config::Pool& pool) { return !pool.failover && !pool.replicate; };
  if (is_sharded(*change.old_pool)) change.sides.front() = all_up(change.before());
  if (!is_sharded(*change.new_pool)) return;
  const std::vector<bool> up = change.after().up();
  change.sides.back() = all_up(change.after());
  if (std::ranges::count(up, false) == 0) return;
  const Shares held = ringway::shares(change.after());
  double unserved = 0;
  for (std::size_t i = 0; i < up.size(); ++i) unserved += up[i] ? 0 : held.of_backend[i];
  add_note(change,
           fmt::format("without failover, {:.1f}% of its keys have no backend that is up", unserved * 100));
}

PoolChange pair_up(const std::string& name, const Successor& successor, const config::Config& old_settings,
                   const config::Config& new_settings, const std::vector<std::string>& down) {
  PoolChange change{name,
                    fmt::to_string(fmt::join(successor.notes, "; ")),
                    find_pool(old_settings, name),
                    successor.pool,
                    successor.rekeyed,
                    successor.diverted};
  const auto has_keys = [](const config::Pool* pool) {
    return pool != nullptr && pool->balance == config::Balance::hash;
  };
  if (!has_keys(change.old_pool)) {
    change.note = change.old_pool == nullptr ? "it is new, so it has no keys to move"
                                             : "it places no keys now, so none can move";
  } else if (!has_keys(change.new_pool)) {
    if (change.new_pool != nullptr) change.note = "it stops placing keys, so every key loses its backend";
    if (change.note.empty()) change.note = "it is removed, so every key loses its backend";
    change.moves.moved = 1;
  } else {
    change.sides.push_back(build_placement(old_settings, *change.old_pool));
    change.sides.push_back(with_down(
        &old_settings == &new_settings ? change.before() : build_placement(new_settings, *change.new_pool),
        down));
    leave_shards_in_place(change);
  }
  return change;
}

Moves moves_of_list(const PoolChange& change, const config::Config& old_settings,
                    const config::Config& new_settings, const PlanArguments& arguments) {
  const route::PoolKeys old_keys(*change.old_pool, old_settings);
  const route::PoolKeys new_keys(*change.new_pool, new_settings);
  const MoveTest has_moved(change.before(), change.after());
  Moves result{.minimum = minimum_moved(change.before(), change.after())};
  const Progress progress;
  const bool is_shown = is_terminal(STDOUT_FILENO);
  for_each_key_of(*change.old_pool, old_settings, arguments, [&](std::string_view typed, bool is_line) {
    const auto owner = [&](const route::PoolKeys& keys, const Placement& placement) {
      const auto key = keys.read(typed);
      return placement.owner(placement.position(key.text, key.kind));
    };
    if (++result.samples % 500'000 == 0 && !arguments.list) Progress::show(counted(result.samples, "key"));
    const Owner from = owner(old_keys, change.before());
    const Owner to = owner(new_keys, change.after());
    if (!has_moved(from, to)) return;
    ++result.moved;
    ++result.flows[{from, to}];
    // A log's keys are what strangers sent, and decoded they can hold any byte.
    if (arguments.list)
      std::cout << (is_line && !is_shown ? std::string(typed) : text::printable(typed)) << '\t'
                << owner_text(change.before(), from) << '\t' << owner_text(change.after(), to) << '\n';
  });
  if (result.samples == 0) throw UsageError(arguments.keys + " holds no keys");
  result.moved /= static_cast<double>(result.samples);
  for (auto& flow : result.flows) flow.second /= static_cast<double>(result.samples);
  return result;
}

void measure(PoolChange& change, const config::Config& old_settings, const config::Config& new_settings,
             const PlanArguments& arguments) {
  if (change.sides.empty()) return;
  change.from_list = !arguments.keys.empty();
  if (change.from_list) {
    change.moves = moves_of_list(change, old_settings, new_settings, arguments);
  } else if (change.rekeyed) {
    change.moves = unrelated_moves(change.before(), change.after());
  } else if (!read_keys_alike(change.before(), change.after())) {
    change.moves = unrelated_moves(change.before(), change.after());
    add_note(change,
             "another part or form of each key is hashed; this takes all keys to be affected, and --keys "
             "tells how many are");
  } else if (change.before().fingerprint() != change.after().fingerprint()) {
    change.moves = moves(change.before(), change.after());
  }
  change.moves.moved = change.diverted + (1 - change.diverted) * change.moves.moved;
  for (auto& flow : change.moves.flows) flow.second *= 1 - change.diverted;
}

std::set<std::string> pools_concerned(const config::Config& old_settings, const config::Config& new_settings,
                                      const PlanArguments& arguments) {
  if (!arguments.pool.empty() || !arguments.keys.empty()) {
    const bool is_new =
        !old_settings.pools.contains(arguments.pool) && new_settings.pools.contains(arguments.pool);
    return {choose_pool(is_new ? new_settings : old_settings, arguments.pool).name};
  }
  std::set<std::string> names;
  for (const auto* settings : {&old_settings, &new_settings}) {
    for (const auto& entry : settings->pools) names.insert(entry.first);
  }
  if (names.empty()) throw UsageError("the configuration has no pools");
  return names;
}

// A list of keys says nothing of the requests that carry them.
void require_one_mapping(const std::vector<PoolChange>& candidates) {
  const PoolChange& first = candidates.front();
  if (candidates.size() > 1 || first.diverted > 0)
    throw UsageError(
        fmt::format("--keys cannot apply to pool {}: its requests go to several pools", first.name));
  if (first.rekeyed || first.sides.empty())
    throw UsageError(fmt::format("--keys cannot apply to pool {}: {}", first.name, first.note));
}

}  // namespace

std::vector<PoolChange> changes_between(const config::Config& old_settings,
                                        const config::Config& new_settings, const PlanArguments& arguments) {
  const Successors successors(old_settings, new_settings);
  std::vector<std::vector<PoolChange>> by_pool;
  std::vector<Placement> targets;
  for (const std::string& name : pools_concerned(old_settings, new_settings, arguments)) {
    auto& candidates = by_pool.emplace_back();
    for (const Successor& successor : successors.of(name)) {
      const PoolChange& change =
          candidates.emplace_back(pair_up(name, successor, old_settings, new_settings, arguments.down));
      if (!change.sides.empty()) targets.push_back(change.after());
    }
  }
  check_backend_names(arguments.down, targets);

  std::vector<PoolChange> changes;
  for (auto& candidates : by_pool) {
    if (!arguments.keys.empty()) require_one_mapping(candidates);
    for (PoolChange& change : candidates) measure(change, old_settings, new_settings, arguments);
    changes.push_back(std::move(*std::ranges::max_element(
        candidates, {}, [](const PoolChange& change) { return change.moves.moved; })));
  }
  return changes;
}

}  // namespace ringway::cli
