#include "base/formats.hpp"

#include <array>
#include <cmath>
#include <cstdlib>
#include <numeric>
#include <stdexcept>
#include <vector>

#include <fmt/format.h>

#include "base/text.hpp"

namespace ringway {
namespace {

struct Unit {
  std::string_view name;
  std::int64_t factor;
};

// Largest first. The first name for a factor is the one printed.
constexpr std::array<Unit, 7> time_units{{{"d", 86'400'000},
                                          {"h", 3'600'000},
                                          {"m", 60'000},
                                          {"min", 60'000},
                                          {"s", 1'000},
                                          {"sec", 1'000},
                                          {"ms", 1}}};
constexpr std::array<Unit, 11> size_units{{{"GiB", 1 << 30},
                                           {"g", 1 << 30},
                                           {"GB", 1'000'000'000},
                                           {"MiB", 1 << 20},
                                           {"m", 1 << 20},
                                           {"MB", 1'000'000},
                                           {"KiB", 1 << 10},
                                           {"k", 1 << 10},
                                           {"kB", 1'000},
                                           {"B", 1},
                                           {"", 1}}};

std::string_view take_while(std::string_view& rest, bool (*accept)(char)) {
  const std::string_view part = rest.substr(0, std::ranges::find_if_not(rest, accept) - rest.begin());
  rest = text::trim(rest.substr(part.size()));
  return part;
}

// Takes a number and its unit off the front.
std::optional<double> take_amount(std::string_view& rest, std::span<const Unit> units) {
  const auto number =
      text::to_number<double>(take_while(rest, [](char c) { return text::is_digit(c) || c == '.'; }));
  const std::string_view name =
      take_while(rest, [](char c) { return text::is_alnum(c) && !text::is_digit(c); });
  const auto unit =
      std::ranges::find_if(units, [&](const Unit& known) { return text::iequals(known.name, name); });
  if (!number || unit == units.end()) return std::nullopt;
  return *number * static_cast<double>(unit->factor);
}

std::string with_unit(std::int64_t amount, std::span<const Unit> units) {
  const auto unit =
      std::ranges::find_if(units, [&](const Unit& known) { return amount % known.factor == 0; });
  return fmt::format("{}{}", amount / unit->factor, unit->name);
}

// Insertions, deletions, changes and swaps of neighbours.
std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::vector<std::size_t>> cost(a.size() + 1, std::vector<std::size_t>(b.size() + 1));
  std::iota(cost[0].begin(), cost[0].end(), 0);
  for (std::size_t i = 1; i <= a.size(); ++i) {
    cost[i][0] = i;
    for (std::size_t j = 1; j <= b.size(); ++j) {
      cost[i][j] = std::min(
          {cost[i - 1][j] + 1, cost[i][j - 1] + 1, cost[i - 1][j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1)});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        cost[i][j] = std::min(cost[i][j], cost[i - 2][j - 2] + 1);
      }
    }
  }
  return cost[a.size()][b.size()];
}

}  // namespace

Duration parse_duration(std::string_view text) {
  if (const auto bare = text::to_number<double>(text); bare && *bare >= 0) {
    throw std::invalid_argument(fmt::format("a duration needs a unit, as in {0}s or {0}ms", text));
  }
  double total = 0;
  std::string_view rest = text;
  for (bool first = true; first || !rest.empty(); first = false) {
    const auto part = take_amount(rest, time_units);
    if (!part)
      throw std::invalid_argument(fmt::format("\"{}\" is not a duration such as 250ms, 1.5s or 1m30s", text));
    total += *part;
  }
  if (total > 3650.0 * 86'400'000) throw std::invalid_argument("a duration has a limit of 3650d");
  return Duration(static_cast<std::int64_t>(std::ceil(total - 1e-6)));
}

std::string duration_text(Duration duration) {
  return duration == 0s ? "0s" : with_unit(duration.count(), time_units);
}

std::size_t parse_size(std::string_view text) {
  std::string_view rest = text;
  const auto bytes = take_amount(rest, size_units);
  if (!bytes || !rest.empty() || *bytes > 1e18) {
    throw std::invalid_argument(fmt::format("\"{}\" is not a size such as 64KiB, 1MB or 64k", text));
  }
  return static_cast<std::size_t>(std::llround(*bytes));
}

std::string size_text(std::size_t bytes) {
  return bytes == 0 ? "0B" : with_unit(static_cast<std::int64_t>(bytes), size_units);
}

double parse_percentage(std::string_view text) {
  const auto number = text.ends_with('%')
                          ? text::to_number<double>(text::trim(text.substr(0, text.size() - 1)))
                          : std::nullopt;
  if (!number || std::isnan(*number) || *number < 0 || *number > 100) {
    throw std::invalid_argument(fmt::format("\"{}\" is not a percentage from 0% to 100%", text));
  }
  return *number / 100;
}

std::size_t choose(std::string_view text, std::span<const std::string_view> names) {
  const auto found =
      std::ranges::find_if(names, [&](std::string_view name) { return text::iequals(name, text); });
  if (found != names.end()) return found - names.begin();
  throw std::invalid_argument(
      fmt::format("\"{}\" is not one of {}{}", text, fmt::join(names, ", "), suggestion(text, names)));
}

std::string suggestion(std::string_view text, std::span<const std::string_view> names) {
  constexpr std::size_t longest_compared = 64;
  const std::string typed = text::lower(text.substr(0, longest_compared));
  std::size_t least = typed.size() / 3 + 1;
  std::string_view closest;
  for (const std::string_view name : names) {
    const std::size_t distance = edit_distance(typed, text::lower(name.substr(0, longest_compared)));
    if (distance < least) {
      least = distance;
      closest = name;
    }
  }
  return closest.empty() ? "" : fmt::format("; did you mean \"{}\"?", closest);
}

std::string expand_variables(std::string_view text) {
  std::string out;
  for (std::size_t start = 0; (start = text.find("${")) != std::string_view::npos;) {
    const bool escaped = start > 0 && text[start - 1] == '$';
    out += text.substr(0, start);
    text.remove_prefix(start + 2);
    if (escaped) {
      out += '{';
      continue;
    }
    if (!text::is_one_of('}', text))
      throw std::invalid_argument("${ is never closed; write $${ for the text itself");
    const std::string_view inside = text::take_until(text, '}');
    const std::size_t fallback = inside.find(":-");
    const std::string name(inside.substr(0, fallback));
    const char* value = std::getenv(name.c_str());
    if (fallback != std::string_view::npos && (value == nullptr || *value == '\0')) {
      out += inside.substr(fallback + 2);
    } else if (value == nullptr) {
      throw std::invalid_argument(
          fmt::format("the environment variable {0} is not set; ${{{0}:-x}} gives a default", name));
    } else {
      out += value;
    }
  }
  return out += text;
}

}  // namespace ringway
