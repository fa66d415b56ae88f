#include "import/nginx/words.hpp"

#include <algorithm>

#include "base/text.hpp"

namespace ringway::import::nginx {
namespace {

constexpr std::string_view blanks = " \t\n";
constexpr std::size_t none = std::string_view::npos;
constexpr std::size_t max_word_size = std::size_t{64} * 1024;
constexpr std::size_t max_words = 100'000;

// Other backslashes stay, for the sake of patterns.
std::string unescaped(std::string_view word) {
  constexpr std::string_view written = "\"'\\trn";
  constexpr std::string_view meant = "\"'\\\t\r\n";
  std::string out;
  for (std::size_t i = 0; i < word.size(); ++i) {
    const std::size_t escape = word[i] == '\\' && i + 1 < word.size() ? written.find(word[i + 1]) : none;
    out += escape != none ? meant[escape] : word[i];
    if (escape != none) ++i;
  }
  return out;
}

// Where the quote that `text` starts with is closed.
std::size_t closing_quote(std::string_view text) {
  for (std::size_t i = 1; i < text.size(); i += text[i] == '\\' ? 2 : 1) {
    if (text[i] == text.front()) return i;
  }
  return none;
}

std::size_t bare_word_length(std::string_view text) {
  std::size_t i = 0;
  while (i < text.size() && !text::is_one_of(text[i], " \t\n;{"))
    i += text[i] == '\\' || text.substr(i, 2) == "${" ? 2 : 1;
  return std::min(i, text.size());
}

// The length of the Lua string or comment that `code` starts with, or else 1.
std::size_t lua_token_length(std::string_view code) {
  const bool is_comment = code.starts_with("--");
  const std::string_view start = code.substr(is_comment ? 2 : 0);
  const std::size_t second = start.starts_with('[') ? start.find_first_not_of('=', 1) : none;
  if (second != none && start[second] == '[')
    return std::min(code.find(']' + std::string(second - 1, '=') + ']'), code.size());
  if (is_comment) return std::min(code.find('\n'), code.size());
  return text::is_one_of(code.front(), "\"'") ? std::min(closing_quote(code), code.size() - 1) + 1 : 1;
}

}  // namespace

void Words::skip(std::size_t count) {
  const std::string_view passed = rest_.substr(0, count);
  place_.line += static_cast<std::size_t>(std::ranges::count(passed, '\n'));
  rest_.remove_prefix(passed.size());
}

void Words::skip_blanks_and_comments() {
  for (skip(rest_.find_first_not_of(blanks)); rest_.starts_with('#'); skip(rest_.find_first_not_of(blanks)))
    skip(rest_.find('\n'));
}

std::string Words::take_word() {
  const bool is_quoted = text::is_one_of(rest_.front(), "\"'");
  const std::size_t end = is_quoted ? closing_quote(rest_) : bare_word_length(rest_);
  if (end == none) reject(place_, "this quote is never closed");
  if (end > max_word_size) reject(place_, "this word is over the limit of 64 KiB");
  const std::string_view word = is_quoted ? rest_.substr(1, end - 1) : rest_.substr(0, end);
  if (!is_quoted && word.find("\xC2\xA0") != none)
    reject(place_, "this line has a no-break space where a plain one belongs");
  skip(is_quoted ? end + 1 : end);
  if (is_quoted && !rest_.empty() && !text::is_one_of(rest_.front(), " \t\n;{)"))
    reject(place_, "a blank or a semicolon must follow the closing quote");
  return unescaped(word);
}

Statement Words::next() {
  skip_blanks_and_comments();
  Statement statement{{}, place_};
  for (; !rest_.empty() && !text::is_one_of(rest_.front(), ";{}"); skip_blanks_and_comments()) {
    if (statement.words.size() == max_words)
      reject(statement.place, "this is over the limit of 100,000 arguments");
    statement.words.push_back(take_word());
  }
  using End = Statement::End;
  if (!rest_.empty()) statement.end = static_cast<End>(std::string_view(";{}").find(rest_.front()));
  const bool needs_words = statement.end == End::semicolon || statement.end == End::opening;
  if (needs_words && statement.words.empty()) reject(place_, std::string("unexpected ") + rest_.front());
  if (!needs_words && !statement.words.empty())
    reject(statement.place, statement.words.front() + ": the semicolon is missing");
  skip(1);
  return statement;
}

void Words::skip_lua() {
  const Place start = place_;
  for (std::size_t depth = 1; depth > 0; skip(lua_token_length(rest_))) {
    if (rest_.empty()) reject(start, "this block is never closed");
    if (rest_.front() == '{') ++depth;
    if (rest_.front() == '}') --depth;
  }
}

}  // namespace ringway::import::nginx
