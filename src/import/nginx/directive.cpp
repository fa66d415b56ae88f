#include "import/nginx/directive.hpp"

#include <algorithm>
#include <array>

#include <fmt/core.h>

#include "base/text.hpp"

namespace ringway::import::nginx {
namespace {

std::string_view take_digits(std::string_view& rest) {
  const std::string_view digits = rest.substr(0, rest.find_first_not_of("0123456789"));
  rest.remove_prefix(digits.size());
  return digits;
}

}  // namespace

void Directive::add(Directive child) {
  by_name.emplace(child.name, children.size());
  children.push_back(std::move(child));
}

std::vector<const Directive*> Directive::all(std::string_view wanted) const {
  std::vector<const Directive*> found;
  for (auto [entry, end] = by_name.equal_range(wanted); entry != end; ++entry)
    found.emplace_back(&children[entry->second])->used = true;
  return found;
}

std::string Directive::text() const {
  constexpr std::size_t longest = 70;
  std::string out = name;
  for (const std::string& arg : args) out += ' ' + (arg.empty() ? "\"\"" : arg);
  return out.size() > longest ? out.substr(0, longest) + "..." : out;
}

void give_up(const Directive& directive, std::string_view why) {
  throw Untranslatable{directive.place, fmt::format("{}: {}", directive.text(), why)};
}

void reject(const Directive& directive, std::string_view why) {
  import::reject(directive.place, fmt::format("{}: {}", directive.text(), why));
}

Duration read_time(const Directive& directive, std::string_view text) {
  constexpr Duration day = 24h;
  constexpr Duration longest = 3650 * day;
  constexpr std::array<std::pair<std::string_view, Duration>, 9> units{{{"ms", 1ms},
                                                                        {"s", 1s},
                                                                        {"m", 1min},
                                                                        {"h", 1h},
                                                                        {"d", day},
                                                                        {"w", 7 * day},
                                                                        {"M", 30 * day},
                                                                        {"y", 365 * day},
                                                                        {"", 1s}}};
  Duration total{};
  std::string_view rest = text;
  do {
    const auto count = text::to_number<std::uint32_t>(take_digits(rest));
    if (!count) reject(directive, fmt::format("\"{}\" is not a time", text));
    const auto& [name, length] =
        *std::ranges::find_if(units, [&](const auto& unit) { return rest.starts_with(unit.first); });
    total = *count > longest / length ? longest : std::min(total + *count * length, longest);
    rest = text::trim(rest.substr(name.size()));
  } while (!rest.empty());
  return total;
}

std::size_t read_size(const Directive& directive, std::string_view text) {
  constexpr std::array<std::string_view, 4> units{"", "k", "m", "g"};
  std::string_view rest = text;
  const auto count = text::to_number<std::size_t>(take_digits(rest));
  const auto shift = 10 * (std::ranges::find(units, text::lower(rest)) - units.begin());
  if (!count || shift > 30 || *count >> (59 - shift) != 0)
    reject(directive, fmt::format("\"{}\" is not a size", text));
  return *count << shift;
}

std::uint32_t read_number(const Directive& directive, std::string_view text) {
  const auto number = text::to_number<std::uint32_t>(text);
  if (!number) reject(directive, fmt::format("\"{}\" is not a number", text));
  return *number;
}

Scope Scope::within(const Directive& block) const {
  Scope inner = *this;
  inner.blocks_.push_back(&block);
  block.used = true;
  return inner;
}

Scope Scope::outer() const {
  Scope around = *this;
  around.blocks_.pop_back();
  return around;
}

std::vector<const Directive*> Scope::all(std::string_view name) const {
  for (std::size_t i = blocks_.size(); i-- > 0;) {
    if (auto found = blocks_[i]->all(name); !found.empty()) return found;
  }
  return {};
}

const Directive* Scope::find(std::string_view name) const {
  const auto found = all(name);
  return found.empty() ? nullptr : found.back();
}

std::string Scope::word(std::string_view name, std::string_view otherwise) const {
  const Directive* given = find(name);
  return given != nullptr ? given->args[0] : std::string(otherwise);
}

bool Scope::flag(std::string_view name, bool otherwise) const {
  const Directive* given = find(name);
  if (given == nullptr) return otherwise;
  const std::string value = text::lower(given->args[0]);
  if (value != "on" && value != "off") reject(*given, "it takes on or off");
  return value == "on";
}

Duration Scope::time(std::string_view name, Duration otherwise) const {
  const Directive* given = find(name);
  return given != nullptr ? read_time(*given, given->args[0]) : otherwise;
}

std::size_t Scope::size(std::string_view name, std::size_t otherwise) const {
  const Directive* given = find(name);
  return given != nullptr ? read_size(*given, given->args[0]) : otherwise;
}

}  // namespace ringway::import::nginx
