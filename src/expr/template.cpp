#include "expr/template.hpp"

#include <stdexcept>

#include <fmt/core.h>

#include "base/text.hpp"

namespace ringway::expr {
namespace {

Template::Group checked_group(std::size_t number, const Pattern* pattern) {
  if (pattern == nullptr) {
    throw std::invalid_argument(
        fmt::format(R"(there is no group {}: groups need "from", "regex" and "format")", number));
  }
  if (number > pattern->group_count()) {
    throw std::invalid_argument(
        fmt::format("there is no group {}: the pattern has {}", number, pattern->group_count()));
  }
  if (number > Pattern::max_group)
    throw std::invalid_argument(fmt::format("group {} is over the limit of {}", number, Pattern::max_group));
  return {number};
}

Template::Part parse_place(std::string_view name, const Pattern* pattern) {
  if (const auto number = text::to_number<std::size_t>(name)) return checked_group(*number, pattern);
  if (pattern == nullptr) return Source::parse(name);
  if (const auto number = pattern->group_named(std::string(name))) return checked_group(*number, pattern);
  try {
    return Source::parse(name);
  } catch (const std::invalid_argument& error) {
    throw std::invalid_argument(fmt::format("there is no group \"{}\", and {}", name, error.what()));
  }
}

}  // namespace

Template Template::parse(std::string_view text, const Pattern* pattern) {
  Template parsed;
  std::vector<Part>& parts = parsed.parts;
  for (std::size_t places = 0; !text.empty();) {
    const bool doubled = text.starts_with("{{") || text.starts_with("}}");
    if (doubled || !text::is_one_of(text.front(), "{}")) {
      if (parts.empty() || !std::holds_alternative<std::string>(parts.back())) parts.emplace_back();
      std::get<std::string>(parts.back()) += text.front();
      text.remove_prefix(doubled ? 2 : 1);
      continue;
    }
    const std::size_t end = text.find_first_of("{}", 1);
    if (text.front() == '}' || end == std::string_view::npos || text[end] != '}')
      throw std::invalid_argument("a brace has no partner; write {{ or }} for a brace itself");
    if (++places > max_places)
      throw std::invalid_argument(fmt::format("has more than the limit of {} places", max_places));
    parts.push_back(parse_place(text::trim(text.substr(1, end - 1)), pattern));
    text.remove_prefix(end + 1);
  }
  return parsed;
}

std::string Template::text() const {
  std::string out;
  for (const Part& part : parts) {
    if (const auto* source = std::get_if<Source>(&part)) {
      out += '{' + source->text() + '}';
    } else if (const auto* group = std::get_if<Group>(&part)) {
      out += '{' + std::to_string(group->number) + '}';
    } else {
      for (const char letter : std::get<std::string>(part))
        out.append(text::is_one_of(letter, "{}") ? 2 : 1, letter);
    }
  }
  return out;
}

}  // namespace ringway::expr
