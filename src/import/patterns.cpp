#include "import/patterns.hpp"

#include <array>
#include <map>
#include <optional>
#include <stdexcept>
#include <vector>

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

// Nothing unless it is only plain words with | between them.
std::optional<std::vector<std::string>> words_of(std::string_view alternatives) {
  constexpr std::size_t longest = 256;
  if (alternatives.size() > longest) return std::nullopt;
  std::vector<std::string> words(1);
  for (std::string_view rest = alternatives; !rest.empty(); rest.remove_prefix(1)) {
    const bool is_escape = rest.size() > 1 && rest[0] == '\\' && !text::is_alnum(rest[1]);
    if (rest == ".*" || rest.starts_with(".*|")) {
      rest.remove_prefix(1);
    } else if (rest[0] == '|') {
      words.emplace_back();
    } else if (is_escape || !text::is_one_of(rest[0], "\\.+*?()[]{}^$")) {
      rest.remove_prefix(is_escape ? 1 : 0);
      words.back() += rest[0];
    } else {
      return std::nullopt;
    }
  }
  return words;
}

// Matches where the text starts with none of the words. Empty if one of them is empty, so that it never
// could.
std::string none_of(const std::vector<std::string>& words) {
  std::map<char, std::vector<std::string>> by_first;
  for (const std::string& word : words) {
    if (word.empty()) return "";
    by_first[word.front()].push_back(word.substr(1));
  }
  std::string others;
  std::string deeper;
  for (const auto& [first, rests] : by_first) {
    const std::string letter = (first == '-' ? "\\" : "") + pattern_for({&first, 1});
    others += letter;
    if (const std::string rest = none_of(rests); !rest.empty()) deeper += '|' + letter + rest;
  }
  return fmt::format("(?:$|[^{}]{})", others, deeper);
}

}  // namespace

std::string without_last_lookahead(std::string_view pattern) {
  static const expr::Pattern shape(R"(^(.*[^\\]|)\(\?!(?:\(\?:([^()]*)\)|([^()]*))\)(\.\*|\(\.\*\)|)(\$?)$)");
  std::array<std::string_view, 6> parts;
  if (!shape.search(pattern, parts)) return std::string(pattern);
  const auto [whole, before, grouped, bare, tail, end] = parts;
  const auto words = words_of(grouped.empty() ? bare : grouped);
  // Under (?i), words that differ only in case would let each other through.
  const bool has_capitals = words && words->size() > 1 && whole != text::lower(whole);
  const std::string unless = words && !has_capitals ? none_of(*words) : "";
  if (unless.empty() || (tail.empty() && !end.empty())) return std::string(pattern);
  return std::string(before) + (tail.starts_with('(') ? '(' + unless + ".*)" : unless);
}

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
