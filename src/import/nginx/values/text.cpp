#include "import/nginx/values/text.hpp"

#include <algorithm>
#include <array>
#include <stdexcept>

#include <fmt/format.h>

#include "base/address.hpp"
#include "base/text.hpp"
#include "expr/pattern.hpp"

namespace ringway::import::nginx {
namespace {

constexpr std::size_t max_weight = std::size_t{4} << 20;
constexpr std::size_t max_depth = 12;
constexpr std::size_t max_pieces = 256;

bool passes(const std::string& text, Test::Kind kind, const std::string& wanted) {
  switch (kind) {
    case Test::Kind::is:
      return text == wanted;
    case Test::Kind::is_in_any_case:
      return text::iequals(text, wanted);
    case Test::Kind::starts_with:
      return text.starts_with(wanted);
    case Test::Kind::regex:
      return expr::Pattern(wanted).search(text);
    default:
      const auto address = Ip::parse(text);
      return address && Cidr::parse(wanted)->contains(*address);
  }
}

bool has_outer_alternative(std::string_view pattern) {
  int depth = 0;
  bool in_class = false;
  for (std::size_t i = 0; i < pattern.size(); i += pattern[i] == '\\' ? 2 : 1) {
    if (text::is_one_of(pattern[i], "[]")) in_class = pattern[i] == '[';
    if (in_class) continue;
    if (text::is_one_of(pattern[i], "()")) depth += pattern[i] == '(' ? 1 : -1;
    if (pattern[i] == '|' && depth <= 0) return true;
  }
  return false;
}

// What is certain of a text of which only the start is known.
std::optional<bool> outcome_by_head(const std::string& head, const Test& test) {
  const std::string& first = test.texts.front();
  const auto parts_ways_with = [&](const std::string& start) {
    return !head.starts_with(start) && !start.starts_with(head);
  };
  if (test.kind == Test::Kind::is &&
      std::ranges::none_of(test.texts, [&](const auto& one) { return one.starts_with(head); }))
    return false;
  if (test.kind == Test::Kind::starts_with && head.starts_with(first)) return true;
  if (test.kind == Test::Kind::starts_with && parts_ways_with(first)) return false;
  if (test.kind != Test::Kind::regex) return std::nullopt;
  if (parts_ways_with(anchored_start(first))) return false;
  constexpr std::array<std::string_view, 8> for_anything{"^",    "$",    ".*",    "^.*",
                                                         "^.*$", "(.*)", "^(.*)", "^(.*)$"};
  constexpr std::array<std::string_view, 6> for_any_path{"/", "^/", "/(.*)", "^/(.*)", "^/(.*)$", "^(/.*)$"};
  const bool always = std::ranges::count(for_anything, first) > 0 ||
                      (head.starts_with('/') && std::ranges::count(for_any_path, first) > 0);
  return always ? std::optional(true) : std::nullopt;
}

}  // namespace

Text::Text(Piece piece) {
  piece.id = fmt::format("{}<{}:{}>{}#{}", static_cast<int>(piece.kind), piece.text.size(), piece.text,
                         piece.subject.id(), piece.number);
  piece.depth = piece.subject.depth() + 1;
  for (const auto& [test, then] : piece.cases) {
    piece.id += fmt::format("?{}{}:{}", static_cast<int>(test.kind), fmt::join(test.texts, "\n"), then.id());
    piece.depth = std::max(piece.depth, then.depth() + 1);
    if (piece.id.size() > max_weight) break;
  }
  if (piece.id.size() > max_weight || piece.depth > max_depth) throw std::length_error("text");
  pieces_.push_back(std::make_shared<const Piece>(std::move(piece)));
}

Text::Text(std::string literal) {
  if (!literal.empty()) *this = Text(Piece{Piece::Kind::literal, std::move(literal)});
}

Text Text::source(std::string name) {
  return Text(Piece{Piece::Kind::source, std::move(name)});
}

Text Text::group(const Text& subject, const std::string& pattern, std::size_t number) {
  const expr::Pattern compiled(pattern);
  if (number > compiled.group_count()) return {};
  if (number > expr::Pattern::max_group) throw std::length_error("group");
  const auto known = subject.constant();
  if (!known) return Text(Piece{Piece::Kind::group, pattern, subject, number});
  std::vector<std::string_view> groups(number + 1);
  return compiled.search(*known, groups) ? std::string(groups.back()) : "";
}

Text Text::choice(const Text& subject, const std::vector<Case>& cases) {
  std::vector<Case> open;
  Text otherwise;
  for (const Case& one : cases) {
    const std::optional<bool> outcome = Condition{subject, one.test}.outcome();
    if (!outcome) open.push_back(one);
    if (outcome != true) continue;
    otherwise = one.then;
    break;
  }
  while (!open.empty() && open.back().then == otherwise) open.pop_back();
  if (open.empty()) return otherwise;
  if (!otherwise.empty()) open.push_back({{}, otherwise});
  return Text(Piece{Piece::Kind::choice, "", subject, 0, std::move(open)});
}

Text& Text::operator+=(const Text& more) {
  for (const auto& piece : Pieces(more.pieces_)) {
    if (piece->kind == Piece::Kind::literal && !empty() && pieces_.back()->kind == Piece::Kind::literal) {
      pieces_.back() = Text(pieces_.back()->text + piece->text).pieces_.front();
    } else {
      pieces_.push_back(piece);
    }
  }
  if (pieces_.size() > max_pieces || weight() > max_weight) throw std::length_error("text");
  return *this;
}

bool Text::operator==(const Text& other) const {
  return std::ranges::equal(pieces_, other.pieces_,
                            [](const auto& a, const auto& b) { return a == b || a->id == b->id; });
}

std::optional<std::string> Text::constant() const {
  const bool is_known = empty() || (pieces_.size() == 1 && pieces_[0]->kind == Piece::Kind::literal);
  return is_known ? std::optional(head()) : std::nullopt;
}

std::string Text::only_source() const {
  return pieces_.size() == 1 && pieces_[0]->kind == Piece::Kind::source ? pieces_[0]->text : "";
}

std::string Text::head() const {
  return !empty() && pieces_[0]->kind == Piece::Kind::literal ? pieces_[0]->text : "";
}

Text Text::after(std::size_t count) const {
  return count == 0 ? *this : Text(head().substr(count)) + slice(1);
}

Text Text::slice(std::size_t first, std::size_t last) const {
  Text part;
  for (std::size_t i = first; i < std::min(last, pieces_.size()); ++i) part.pieces_.push_back(pieces_[i]);
  return part;
}

bool Text::mentions(const std::string& source_name) const {
  return std::ranges::any_of(pieces_, [&](const auto& piece) {
    if (piece->kind == Piece::Kind::source) return piece->text == source_name;
    if (piece->kind == Piece::Kind::group) return piece->subject.mentions(source_name);
    return std::ranges::any_of(piece->cases, [&](const Case& one) { return one.then.mentions(source_name); });
  });
}

std::size_t Text::weight() const {
  std::size_t total = 0;
  for (const auto& piece : pieces_) total += piece->id.size();
  return total;
}

std::string Text::id() const {
  std::string out = "(";
  for (const auto& piece : pieces_) out += piece->id;
  return out + ')';
}

std::size_t Text::depth() const {
  std::size_t deepest = 0;
  for (const auto& piece : pieces_) deepest = std::max(deepest, piece->depth);
  return deepest;
}

std::optional<bool> Condition::outcome() const {
  if (!not_all.empty()) {
    bool all_hold = true;
    for (const Condition& inner : not_all) {
      const std::optional<bool> known = inner.outcome();
      if (known == false) return true;
      all_hold = all_hold && known.has_value();
    }
    return all_hold ? std::optional(false) : std::nullopt;
  }
  if (test.kind == Test::Kind::always) return true;
  if (test.kind == Test::Kind::split || test.kind == Test::Kind::names) return std::nullopt;
  if (const auto known = subject.constant())
    return std::ranges::any_of(test.texts,
                               [&](const std::string& wanted) { return passes(*known, test.kind, wanted); });
  const std::string source = subject.only_source();
  return outcome_by_head(source == "nginx_uri" || source == "uri" ? "/" : subject.head(), test);
}

std::string anchored_start(std::string_view pattern) {
  if (!pattern.starts_with('^') || has_outer_alternative(pattern)) return "";
  std::string start;
  for (pattern.remove_prefix(1); !pattern.empty();) {
    const bool is_escape = pattern.size() > 1 && pattern[0] == '\\' && !text::is_alnum(pattern[1]);
    if (!is_escape && text::is_one_of(pattern[0], "\\.+*?()|[]{}^$")) break;
    const char letter = pattern[is_escape ? 1 : 0];
    pattern.remove_prefix(is_escape ? 2 : 1);
    if (!pattern.empty() && text::is_one_of(pattern[0], "*?{")) break;
    start += letter;
  }
  return start;
}

}  // namespace ringway::import::nginx
