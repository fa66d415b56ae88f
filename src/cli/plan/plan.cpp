#include <iostream>

#include <fmt/core.h>

#include "admin/views.hpp"
#include "base/formats.hpp"
#include "cli/plan/plan_moves.hpp"
#include "cli/terminal.hpp"
#include "config/json_text.hpp"

namespace ringway::cli {
namespace {

constexpr std::size_t flows_shown = 25;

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

json::object change_json(const PoolChange& change, const std::optional<MoveForecast>& forecast,
                         bool with_ranges) {
  const auto with_owners = [&](json::object entry, Owner from, Owner to) {
    entry["from"] = admin::owner_json(change.before(), from);
    entry["to"] = admin::owner_json(change.after(), to);
    return entry;
  };
  json::object out{{"moved", change.moves.moved},
                   {"minimum", change.moves.minimum},
                   {"exact", change.moves.samples == 0},
                   {"samples", change.moves.samples}};
  if (!change.note.empty()) out["note"] = change.note;
  if (forecast) out["moves"] = forecast->to_json();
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
  const std::vector<Flow> by_size = flows_by_size(change.moves);
  if (by_size.empty()) return;
  Table table({"FROM", "TO", ">OF KEYS"});
  std::size_t rows = 0;
  double rest = 0;
  for (const auto& [from, to, share] : by_size) {
    if (++rows > flows_shown) {
      rest += share;
      continue;
    }
    table.add({std::string(owner_text(change.before(), from)), std::string(owner_text(change.after(), to)),
               percent(share)},
              share / by_size.front().share);
  }
  table.print(out << '\n');
  if (rows > flows_shown)
    out << fmt::format("  and {} with {} in all; --json lists them\n",
                       counted(rows - flows_shown, "smaller flow"), percent(rest));
}

void print_change(std::ostream& out, const PoolChange& change, const std::optional<MoveForecast>& forecast,
                  bool with_ranges) {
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
  if (forecast) out << forecast->text();
  print_flows(out, change);
  if (!with_ranges) return;
  out << "\nFIRST\tLAST\tFROM\tTO\n";
  for_each_moved_range(change, [&](RangeUnit unit, const Range& range) {
    out << fmt::format("{}\t{}\t{}\t{}\n", bound_text(unit, range.first), bound_text(unit, range.last),
                       owner_text(change.before(), range.from), owner_text(change.after(), range.to));
  });
}

double parse_limit(const std::optional<std::string>& text) {
  try {
    return text ? parse_percentage(*text) : 1;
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
  const config::Config& next_settings = new_settings ? *new_settings : old_settings;
  const std::vector<PoolChange> changes = changes_between(old_settings, next_settings, arguments);

  // With --list, standard output is the keys alone.
  std::ostream& out = arguments.list ? std::cerr : std::cout;
  json::object pools;
  int status = 0;
  for (const PoolChange& change : changes) {
    const auto forecast = MoveForecast::of(change, old_settings, next_settings);
    if (arguments.json) {
      pools[change.name] = change_json(change, forecast, arguments.ranges);
    } else {
      print_change(out << (&change == changes.data() ? "" : "\n"), change, forecast, arguments.ranges);
    }
    if (change.moves.moved <= limit + 1e-12) continue;
    std::cerr << fmt::format("ringway: pool {} moves {}, over --max-moved {}\n", change.name,
                             percent(change.moves.moved), arguments.max_moved.value_or(""));
    status = 1;
  }
  if (arguments.json) out << json_text(json::object{{"pools", std::move(pools)}});
  return status;
}

}  // namespace ringway::cli
