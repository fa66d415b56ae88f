#include <iostream>
#include <set>

#include <fmt/core.h>

#include "cli/key_list.hpp"
#include "cli/pools.hpp"
#include "cli/terminal.hpp"
#include "config/formats.hpp"
#include "config/json_text.hpp"
#include "proxy/keys.hpp"

namespace ringway::cli {
namespace {

constexpr std::size_t flows_shown = 25;

// One pool, before and after.
struct PoolChange {
  std::string name;
  std::string note = {};  // what makes the two sides hard to compare
  const config::Pool* old_pool = nullptr;
  const config::Pool* new_pool = nullptr;
  config::KeyRule old_keys = {};
  config::KeyRule new_keys = {};
  std::vector<Placement> sides = {};  // both, or none
  Moves moves = {};
  bool from_list = false;

  const Placement& before() const { return sides.front(); }
  const Placement& after() const { return sides.back(); }
};

const config::Pool* find_pool(const config::Config& settings, const std::string& name) {
  const auto found = settings.pools.find(name);
  return found == settings.pools.end() ? nullptr : &found->second;
}

// The first choice of each key rule that leads to the pool.
config::KeyRule keys_in_use(const config::Config& settings, const config::Pool& pool) {
  config::KeyRule keys;
  for (const config::Listener& listener : settings.listeners) {
    if (listener.pool == pool.name) keys.push_back(pool.key.front());
    for (const config::Route& route : listener.routes) {
      if (route.pool == pool.name) keys.push_back((route.key.empty() ? pool.key : route.key).front());
    }
  }
  return keys.empty() ? config::KeyRule{pool.key.front()} : keys;
}

// A key that is only in `some`, or null.
const config::KeyChoice* key_not_among(const config::KeyRule& some, const config::KeyRule& others) {
  const auto found =
      std::ranges::find_if(some, [&](const auto& key) { return std::ranges::count(others, key) == 0; });
  return found == some.end() ? nullptr : &*found;
}

PoolChange pair_up(const std::string& name, const config::Config& old_settings,
                   const config::Config& new_settings, const std::vector<std::string>& down) {
  PoolChange change{
      .name = name, .old_pool = find_pool(old_settings, name), .new_pool = find_pool(new_settings, name)};
  const auto has_keys = [](const config::Pool* pool) {
    return pool != nullptr && pool->balance == config::Balance::hash;
  };
  if (!has_keys(change.old_pool)) {
    change.note = change.old_pool == nullptr ? "it is new, so it has no keys to move"
                                             : "it places no keys now, so none can move";
  } else if (!has_keys(change.new_pool)) {
    change.note = change.new_pool == nullptr ? "it is removed, so every key loses its backend"
                                             : "it stops placing keys, so every key loses its backend";
    change.moves.moved = 1;
  } else {
    change.old_keys = keys_in_use(old_settings, *change.old_pool);
    change.new_keys = keys_in_use(new_settings, *change.new_pool);
    change.sides.push_back(build_placement(old_settings, *change.old_pool));
    change.sides.push_back(with_down(
        &old_settings == &new_settings ? change.before() : build_placement(new_settings, *change.new_pool),
        down));
  }
  return change;
}

// Under another key, a request's new backend has nothing to do with its old one.
Moves unrelated_moves(const Placement& before, const Placement& after) {
  const Shares old_shares = ringway::shares(before);
  const Shares new_shares = ringway::shares(after);
  const MoveTest test(before, after);
  Moves result{1, minimum_moved(before, after), std::max(old_shares.samples, new_shares.samples), {}};
  for (std::size_t i = 0; i < before.backends().size(); ++i) {
    if (const Owner same = test.successor(i))
      result.moved -= old_shares.of_backend[i] * new_shares.of_backend[*same];
  }
  return result;
}

Moves moves_of_list(const PoolChange& change, const PlanArguments& arguments) {
  const MoveTest has_moved(change.before(), change.after());
  Moves result{.minimum = minimum_moved(change.before(), change.after())};
  const Progress progress;
  for_each_key(arguments.keys, [&](std::string_view typed) {
    const auto owner = [&](const config::Pool& pool, const Placement& placement) {
      const proxy::TypedKey key(pool.key, typed);
      return placement.owner(placement.position(key.text, key.kind));
    };
    if (++result.samples % 500'000 == 0 && !arguments.list) Progress::show(counted(result.samples, "key"));
    const Owner from = owner(*change.old_pool, change.before());
    const Owner to = owner(*change.new_pool, change.after());
    if (!has_moved(from, to)) return;
    ++result.moved;
    ++result.flows[{from, to}];
    if (arguments.list)
      std::cout << typed << '\t' << owner_text(change.before(), from) << '\t'
                << owner_text(change.after(), to) << '\n';
  });
  if (result.samples == 0) throw UsageError(arguments.keys + " holds no keys");
  result.moved /= static_cast<double>(result.samples);
  for (auto& flow : result.flows) flow.second /= static_cast<double>(result.samples);
  return result;
}

void measure(PoolChange& change, const PlanArguments& arguments) {
  if (change.sides.empty()) return;
  const config::KeyChoice* dropped = key_not_among(change.old_keys, change.new_keys);
  const config::KeyChoice* added = key_not_among(change.new_keys, change.old_keys);
  if (dropped != nullptr && added != nullptr) {
    change.note = fmt::format("its key changes from {} to {}, which places those requests anew",
                              key_text(*dropped), key_text(*added));
    change.moves = unrelated_moves(change.before(), change.after());
    return;
  }
  if (dropped != nullptr || added != nullptr || change.old_pool->key != change.new_pool->key) {
    change.note = "a route's key or a fallback key changes; requests that use it are not counted here";
  }
  change.from_list = !arguments.keys.empty();
  change.moves = change.from_list ? moves_of_list(change, arguments) : moves(change.before(), change.after());
}

void for_each_moved_range(const PoolChange& change,
                          const std::function<void(RangeUnit, const Range&)>& visit) {
  const auto unit = change.sides.empty() ? std::nullopt : range_unit(change.before(), change.after());
  if (!unit) {
    std::cerr << fmt::format(
        "pool {}: no ranges to list: that takes arcs or slots, and keys hashed alike on both sides\n",
        change.name);
    return;
  }
  const MoveTest has_moved(change.before(), change.after());
  for_each_range(change.before(), change.after(), [&](const Range& range) {
    if (has_moved(range.from, range.to)) visit(*unit, range);
  });
}

json::object change_json(const PoolChange& change, bool with_ranges) {
  const auto with_owners = [&](json::object entry, Owner from, Owner to) {
    entry["from"] = owner_json(change.before(), from);
    entry["to"] = owner_json(change.after(), to);
    return entry;
  };
  json::object out{{"moved", change.moves.moved},
                   {"minimum", change.moves.minimum},
                   {"exact", change.moves.samples == 0},
                   {"samples", change.moves.samples}};
  if (!change.note.empty()) out["note"] = change.note;
  json::array& flows = out["flows"].emplace_array();
  for (const auto& [owners, share] : change.moves.flows)
    flows.emplace_back(with_owners({{"share", share}}, owners.first, owners.second));
  if (!with_ranges) return out;
  json::array& ranges = out["ranges"].emplace_array();
  for_each_moved_range(change, [&](RangeUnit unit, const Range& range) {
    ranges.emplace_back(
        with_owners({{"first", bound_json(unit, range.first)}, {"last", bound_json(unit, range.last)}},
                    range.from, range.to));
  });
  return out;
}

void print_flows(std::ostream& out, const PoolChange& change) {
  std::multimap<double, std::pair<Owner, Owner>, std::greater<>> by_size;
  for (const auto& [owners, share] : change.moves.flows) by_size.emplace(share, owners);
  if (by_size.empty()) return;
  Table table({"FROM", "TO", ">OF KEYS"});
  std::size_t rows = 0;
  double rest = 0;
  for (const auto& [share, owners] : by_size) {
    if (++rows > flows_shown) {
      rest += share;
      continue;
    }
    table.add({std::string(owner_text(change.before(), owners.first)),
               std::string(owner_text(change.after(), owners.second)), percent(share)},
              share / by_size.begin()->first);
  }
  table.print(out << '\n');
  if (rows > flows_shown)
    out << fmt::format("  and {} with {} in all; --json lists them\n",
                       counted(rows - flows_shown, "smaller flow"), percent(rest));
}

void print_change(std::ostream& out, const PoolChange& change, bool with_ranges) {
  const Moves& result = change.moves;
  if (change.sides.empty()) {
    out << fmt::format("pool {}: {}\n", change.name, change.note);
    return;
  }
  const std::string method =
      change.from_list ? "of the " + counted(result.samples, "listed key") : method_text(result.samples);
  out << fmt::format("pool {}: {} of keys move ({}); the weights ask for {}\n", change.name,
                     percent(result.moved), method, percent(result.minimum));
  if (!change.note.empty()) out << "  " << change.note << '\n';
  print_flows(out, change);
  if (!with_ranges) return;
  out << "\nFIRST\tLAST\tFROM\tTO\n";
  for_each_moved_range(change, [&](RangeUnit unit, const Range& range) {
    out << fmt::format("{}\t{}\t{}\t{}\n", bound_text(unit, range.first), bound_text(unit, range.last),
                       owner_text(change.before(), range.from), owner_text(change.after(), range.to));
  });
}

std::vector<PoolChange> changes_between(const config::Config& old_settings,
                                        const config::Config& new_settings, const PlanArguments& arguments) {
  std::set<std::string> names;
  if (!arguments.pool.empty() || !arguments.keys.empty()) {
    names.insert(choose_pool(old_settings, arguments.pool).name);
  } else {
    for (const auto* settings : {&old_settings, &new_settings}) {
      for (const auto& entry : settings->pools) names.insert(entry.first);
    }
  }
  if (names.empty()) throw UsageError("the configuration has no pools");
  std::vector<PoolChange> changes;
  std::vector<Placement> targets;
  for (const std::string& name : names) {
    const PoolChange& change =
        changes.emplace_back(pair_up(name, old_settings, new_settings, arguments.down));
    if (!change.sides.empty()) targets.push_back(change.after());
  }
  check_backend_names(arguments.down, targets);
  for (PoolChange& change : changes) measure(change, arguments);
  return changes;
}

double parse_limit(const std::string& text) {
  try {
    return text.empty() ? 1 : config::parse_percentage(text);
  } catch (const std::invalid_argument& error) {
    throw UsageError(fmt::format("--max-moved: {}", error.what()));
  }
}

}  // namespace

int plan(const PlanArguments& arguments) {
  if (arguments.new_config.empty() && arguments.down.empty())
    throw UsageError("there is no change to plan: give NEW, or --down NAME");
  const double limit = parse_limit(arguments.max_moved);
  const config::Config old_settings = inspect(arguments.config);
  const auto new_settings =
      arguments.new_config.empty() ? std::nullopt : std::optional(inspect(arguments.new_config));
  const std::vector<PoolChange> changes =
      changes_between(old_settings, new_settings ? *new_settings : old_settings, arguments);

  // With --list, standard output is the keys alone.
  std::ostream& out = arguments.list ? std::cerr : std::cout;
  json::object pools;
  int status = 0;
  for (const PoolChange& change : changes) {
    if (arguments.json) {
      pools[change.name] = change_json(change, arguments.ranges);
    } else {
      print_change(out << (&change == changes.data() ? "" : "\n"), change, arguments.ranges);
    }
    if (change.moves.moved <= limit + 1e-12) continue;
    std::cerr << fmt::format("ringway: pool {} moves {}, over --max-moved {}\n", change.name,
                             percent(change.moves.moved), arguments.max_moved);
    status = 1;
  }
  if (arguments.json) out << json_text(json::object{{"pools", std::move(pools)}});
  return status;
}

}  // namespace ringway::cli
