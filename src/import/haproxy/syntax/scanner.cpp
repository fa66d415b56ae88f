#include "import/haproxy/syntax/scanner.hpp"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "base/text.hpp"

namespace ringway::import::haproxy {
namespace {

constexpr std::size_t max_words = 1024;
constexpr std::size_t max_word_size = std::size_t{64} * 1024;

// `rest` follows a backslash, which stays where it starts no escape.
char take_escape(std::string_view& rest, bool quoted, const Place& place) {
  const char letter = rest.empty() ? '\0' : rest.front();
  if (letter == 'x') {
    const auto byte = rest.size() > 2 ? text::to_number<unsigned char>(rest.substr(1, 2), 16) : std::nullopt;
    if (!byte) reject(place, R"(\x needs two hexadecimal digits)");
    rest.remove_prefix(3);
    return static_cast<char>(*byte);
  }
  const std::size_t known = std::string_view(quoted ? R"(trn #\'"$)" : R"(trn #\'")").find(letter);
  if (known == std::string_view::npos) return '\\';
  rest.remove_prefix(1);
  return known < 3 ? "\t\r\n"[known] : letter;
}

void check_size(const Line& line) {
  if (line.words.size() > max_words) reject(line.place, "this line is over the limit of 1,024 words");
  if (line.words.back().size() > max_word_size) reject(line.place, "a word is over the limit of 64 KiB");
}

}  // namespace

Line Scanner::scan(std::string_view text, const Place& place) const {
  Line line{place, {}};
  bool in_word = false;
  char quote = 0;
  while (!text.empty() && (quote != 0 || text.front() != '#')) {
    const char letter = text.front();
    text.remove_prefix(1);
    if (quote == 0 && text::is_one_of(letter, " \t\r\v\f")) {
      in_word = false;
      continue;
    }
    if (!std::exchange(in_word, true)) line.words.emplace_back();
    if (quote == 0 ? letter == '"' || letter == '\'' : letter == quote) {
      quote = quote == 0 ? letter : '\0';
    } else if (letter == '\\' && quote != '\'') {
      line.words.back() += take_escape(text, quote != 0, place);
    } else if (letter == '$' && quote == '"') {
      expand(text, line);
    } else {
      line.words.back() += letter;
    }
    check_size(line);
  }
  if (quote != 0) reject(place, "a quote is not closed");
  expand_address(line);
  return line;
}

void Scanner::expand(std::string_view& rest, Line& line) const {
  const bool braced = rest.starts_with('{');
  if (braced) rest.remove_prefix(1);
  const auto in_name = [](char letter) { return text::is_alnum(letter) || letter == '_'; };
  const std::string name(
      rest.begin(), std::find_if_not(rest.begin() + (rest.starts_with('.') ? 1 : 0), rest.end(), in_name));
  if (name.empty() || text::is_digit(name.front()))
    reject(line.place, R"(a variable's name must follow the $; write \$ for the sign itself)");
  rest.remove_prefix(name.size());

  std::optional<std::string> value = variable(name);
  bool splits = false;
  if (braced) {
    if (!text::is_one_of('}', rest)) reject(line.place, "a ${ is not closed");
    std::string_view more = text::take_until(rest, '}');
    splits = more.starts_with("[*]");
    more.remove_prefix(splits ? 3 : 0);
    if (!more.empty() && !more.starts_with('-'))
      reject(line.place, "write a variable as ${NAME} or ${NAME-default}");
    if (!value && !more.empty()) value = more.substr(1);
  }
  if (!value) line.unset = name;
  for (const char letter : value.value_or("")) {
    if (!splits || !text::is_blank(letter)) {
      line.words.back() += letter;
    } else if (!line.words.back().empty()) {
      line.words.emplace_back();
    }
  }
}

// In an address, HAProxy expands variables without quotes too.
void Scanner::expand_address(Line& line) const {
  const std::size_t at = line[0] == "bind" ? 1 : line[0] == "server-template" ? 3 : 2;
  if (!is_listed(line[0], "bind server server-template nameserver") || !text::is_one_of('$', line[at]))
    return;
  Line address{line.place, {""}, line.unset};
  for (std::string_view rest = line[at]; !rest.empty();) {
    const bool has_more = text::is_one_of('$', rest);
    address.words.back() += text::take_until(rest, '$');
    if (has_more) expand(rest, address);
    check_size(address);
  }
  line.words[at] = address[0];
  line.unset = address.unset;
}

void Scanner::note(const Line& line) {
  if (line[0] == "setenv" || (line[0] == "presetenv" && !variable(line[1]))) own_[line[1]] = line[2];
  for (std::size_t i = 1; line[0] == "unsetenv" && i < line.words.size(); ++i) own_[line[i]].reset();
}

std::optional<std::string> Scanner::variable(const std::string& name) const {
  if (const auto found = own_.find(name); found != own_.end()) return found->second;
  const char* value = std::getenv(name.c_str());
  return value != nullptr ? std::optional<std::string>(value) : std::nullopt;
}

}  // namespace ringway::import::haproxy
