#include "config/key.hpp"

#include <array>
#include <stdexcept>

#include <fmt/core.h>

#include "base/formats.hpp"
#include "base/text.hpp"

namespace ringway::config {
namespace {

using Kind = KeySource::Kind;

// In the order of Kind.
constexpr std::array<std::string_view, 10> kind_names{
    "uri", "path", "path_segment", "host", "sni", "header", "cookie", "query", "client_ip", "flow"};

KeySource parse_source(std::string_view text) {
  const bool has_argument = text::is_one_of(':', text);
  const std::string_view word = text::trim(text::take_until(text, ':'));
  const std::string_view argument = text::trim(text);
  KeySource source{static_cast<Kind>(choose(word, kind_names))};
  switch (source.kind) {
    case Kind::path_segment:
      source.segment = text::to_number<std::size_t>(argument).value_or(0);
      if (source.segment == 0)
        throw std::invalid_argument("path_segment needs a number from 1, as in path_segment:2");
      break;
    case Kind::header:
    case Kind::cookie:
    case Kind::query:
      if (source.kind == Kind::query ? argument.empty() : !text::is_token(argument)) {
        throw std::invalid_argument(fmt::format("{0} needs one name, as in {0}:user", word));
      }
      source.name = argument;
      break;
    default:
      if (has_argument) throw std::invalid_argument(fmt::format("{} takes nothing after it", word));
  }
  return source;
}

}  // namespace

bool KeySource::operator==(const KeySource& other) const {
  const bool same_name = kind == Kind::header ? text::iequals(name, other.name) : name == other.name;
  return kind == other.kind && same_name && segment == other.segment;
}

KeyChoice parse_key(std::string_view text) {
  if (text::trim(text).ends_with('+')) throw std::invalid_argument("a source must follow the +");
  KeyChoice choice{parse_source(text::take_until(text, '+'))};
  while (!text.empty()) choice.push_back(parse_source(text::take_until(text, '+')));
  return choice;
}

std::string key_text(const KeyChoice& choice) {
  std::string out;
  for (const KeySource& source : choice) {
    if (!out.empty()) out += " + ";
    out += kind_names[static_cast<std::size_t>(source.kind)];
    if (!source.name.empty()) out += ':' + source.name;
    if (source.segment != 0) out += ':' + std::to_string(source.segment);
  }
  return out;
}

bool uses(const KeyRule& rule, Kind kind) {
  return std::ranges::any_of(
      rule, [&](const KeyChoice& choice) { return std::ranges::count(choice, kind, &KeySource::kind) > 0; });
}

}  // namespace ringway::config
