// What the dashboard draws, and its what-if. It works on copies, so it changes nothing.
#include <fmt/core.h>

#include "admin/views.hpp"
#include "base/text.hpp"
#include "http/url.hpp"
#include "ringway/analysis.hpp"

namespace ringway::admin {
namespace {

constexpr std::size_t cell_count = 4096;
constexpr std::size_t samples = 50'000;
constexpr std::size_t flows_shown = 200;

std::optional<std::string> parameter(std::string_view query, std::string_view name) {
  const auto value = http::find_parameter(query, name);
  return value ? std::optional(http::decoded(*value, true)) : std::nullopt;
}

std::optional<Placement> changed_placement(const upstream::Pool& pool, std::string_view query) {
  const auto change = parameter(query, "change");
  if (!change) return std::nullopt;
  const Placement& now = placement_of(pool);
  if (*change == "recover") return pool.snapshot()->tables.whole;
  std::vector<Backend> backends = now.backends();
  std::vector<bool> up = now.up();
  const std::string name = parameter(query, "backend").value_or("");
  const auto weight = text::to_number<std::uint32_t>(parameter(query, "weight").value_or("1"));
  if (name.empty()) throw std::invalid_argument("name the backend");
  if (!weight) throw std::invalid_argument("a weight is a whole number from 0 to 1000");

  const auto member = pool.find(name);
  if (*change == "add") {
    backends.push_back({name, *weight});
    up.push_back(true);
  } else if (!member) {
    throw std::invalid_argument(fmt::format("there is no backend \"{}\"", name));
  } else if (*change == "down") {
    up[*member] = false;
    return now.with_health(up);
  } else if (*change == "remove") {
    backends.erase(backends.begin() + static_cast<std::ptrdiff_t>(*member));
    up.erase(up.begin() + static_cast<std::ptrdiff_t>(*member));
  } else if (*change == "weight") {
    backends[*member].weight = *weight;
  } else {
    throw std::invalid_argument("a change is one of down, remove, add, weight and recover");
  }
  return Placement(std::move(backends), now.options()).with_health(up);
}

Position cell_position(const Placement& placement, std::optional<RangeUnit> unit, std::size_t cell) {
  if (!unit) return placement.position(fmt::format("key-{}", cell));
  if (*unit == RangeUnit::slot) return Position{cell * placement.options().table_size / cell_count};
  const std::uint64_t width = (*unit == RangeUnit::hash32 ? UINT32_MAX : UINT64_MAX) / cell_count;
  return Position{cell * width + width / 2};
}

json::object cells_of(const Placement& placement, std::optional<RangeUnit> unit) {
  json::array names;
  json::array owners;
  for (const Backend& backend : placement.backends()) names.emplace_back(backend.name);
  for (std::size_t cell = 0; cell < cell_count; ++cell) {
    const Owner owner = placement.owner(cell_position(placement, unit, cell));
    owners.emplace_back(owner ? static_cast<std::int64_t>(*owner) : -1);
  }
  return {{"backends", std::move(names)}, {"owners", std::move(owners)}};
}

}  // namespace

json::value owner_json(const Placement& placement, Owner owner) {
  return owner ? json::value(json::string(placement.backends()[*owner].name)) : nullptr;
}

std::optional<double> place_of(const Placement& placement, Position position) {
  const auto unit = range_unit(placement, placement);
  const auto at = static_cast<std::uint64_t>(position);
  if (!unit) return std::nullopt;
  const std::uint32_t slots = placement.options().table_size;
  if (*unit == RangeUnit::slot) return static_cast<double>(at % slots) / slots;
  return static_cast<double>(at) * (*unit == RangeUnit::hash32 ? 0x1p-32 : 0x1p-64);
}

json::object map_view(const upstream::Pool& pool, std::string_view query) {
  const Placement& now = placement_of(pool);
  const auto unit = range_unit(now, now);
  json::object view{{"shape", "keys"}, {"now", cells_of(now, unit)}};
  if (unit) view["shape"] = *unit == RangeUnit::slot ? "table" : "ring";
  json::array shares;
  for (const upstream::Snapshot::Status& status : pool.snapshot()->statuses)
    shares.emplace_back(status.share);
  view["shares"] = std::move(shares);
  const auto after = changed_placement(pool, query);
  if (!after) return view;

  const Moves change = moves(now, *after, samples);
  json::array flows;
  for (const auto& [from, to, share] : flows_by_size(change)) {
    if (flows.size() == flows_shown) break;
    flows.emplace_back(
        json::object{{"from", owner_json(now, from)}, {"to", owner_json(*after, to)}, {"share", share}});
  }
  view["after"] = cells_of(*after, unit);
  view["moved"] = change.moved;
  view["minimum"] = change.minimum;
  view["exact"] = change.samples == 0;
  view["flows"] = std::move(flows);
  return view;
}

}  // namespace ringway::admin
