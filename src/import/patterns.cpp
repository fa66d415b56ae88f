#include "import/patterns.hpp"

#include <stdexcept>

#include <fmt/core.h>

#include "base/text.hpp"
#include "expr/pattern.hpp"

namespace ringway::import {
namespace {

// The length of the character class that `rest` starts with.
std::size_t class_length(std::string_view rest) {
  std::size_t at = rest.starts_with("[^") ? 2 : 1;
  if (rest.substr(at, 1) == "]") ++at;
  while (at < rest.size() && rest[at] != ']') {
    const std::size_t named = rest.substr(at, 2) == "[:" ? rest.find(":]", at) : std::string_view::npos;
    at = named != std::string_view::npos ? named + 2 : at + (rest[at] == '\\' ? 2 : 1);
  }
  return std::min(at + 1, rest.size());
}

// Both accept these escapes, and mean different things by them.
void refuse_false_friends(std::string_view part) {
  for (std::size_t i = 0; i + 1 < part.size(); ++i) {
    if (part[i] == '\\' && text::is_one_of(part[++i], "vpP"))
      throw std::invalid_argument(fmt::format("RE2 reads \\{} in another way", part[i]));
  }
}

}  // namespace

std::string from_pcre(std::string_view pattern, bool ignore_case) {
  refuse_false_friends(pattern);
  std::string out = ignore_case ? "(?i)" : "";
  for (std::string_view rest = pattern; !rest.empty();) {
    std::size_t length = std::min<std::size_t>(rest.front() == '\\' ? 2 : 1, rest.size());
    if (rest.front() == '[') length = class_length(rest);
    if (rest.starts_with("(?'") && rest.find('\'', 3) != std::string_view::npos) {
      length = rest.find('\'', 3) + 1;
      out += fmt::format("(?<{}>", rest.substr(3, length - 4));
    } else if (rest.starts_with("\\Z")) {
      out += '$';
    } else {
      out += rest.starts_with("\\/") ? "/" : rest.substr(0, length);
    }
    rest.remove_prefix(length);
  }
  return expr::Pattern(out).text();
}

std::string pattern_for(std::string_view text) {
  std::string out;
  for (const char letter : text) {
    if (text::is_control(letter)) {
      out += fmt::format("\\x{:02x}", static_cast<int>(letter));
    } else {
      out.append(text::is_one_of(letter, "\\.+*?()|[]{}^$") ? "\\" : "").push_back(letter);
    }
  }
  return out;
}

std::string template_for(std::string_view text) {
  std::string out;
  for (const char letter : text) out.append(text::is_one_of(letter, "{}") ? 2 : 1, letter);
  return out;
}

}  // namespace ringway::import
