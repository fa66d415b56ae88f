#include "import/haproxy/logic/test.hpp"

#include <algorithm>

#include "base/address.hpp"
#include "base/text.hpp"
#include "expr/pattern.hpp"
#include "import/haproxy/syntax/line.hpp"
#include "import/patterns.hpp"

namespace ringway::import::haproxy {
namespace {

using Method = Test::Method;

std::string_view delimiters(Method method) {
  return method == Method::directory ? "/?" : method == Method::domain ? "/?.:" : "";
}

std::string alternatives(const Test& test) {
  std::string all;
  for (std::string_view pattern : test.patterns) {
    const std::string_view trimmed = delimiters(test.method);
    pattern.remove_prefix(std::min(pattern.find_first_not_of(trimmed), pattern.size()));
    pattern = pattern.substr(0, pattern.find_last_not_of(trimmed) + 1);
    if (test.method == Method::regex) {
      // A flag such as (?i) must not reach the next pattern.
      all += fmt::format("|{}", test.patterns.size() > 1 && pattern.find("(?") != std::string_view::npos
                                    ? fmt::format("(?:{})", pattern)
                                    : pattern);
    } else {
      // A directory or a domain that is only delimiters matches nothing.
      all += '|' + (pattern.empty() && !trimmed.empty() ? R"([^\x00-\xff])" : pattern_for(pattern));
    }
  }
  all.erase(0, 1);
  return test.patterns.size() > 1 && test.method != Method::regex ? "(?:" + all + ')' : all;
}

// Whether every text that passes `method` with `whole` also passes it with `part`.
bool covers(Method method, std::string_view part, std::string_view whole, bool ignore_case) {
  if (part.size() > whole.size()) return false;
  if (method == Method::prefix) whole = whole.substr(0, part.size());
  if (method == Method::suffix) whole = whole.substr(whole.size() - part.size());
  return ignore_case ? text::iequals(part, whole) : part == whole;
}

}  // namespace

std::string Test::regex() const {
  const std::string flags = ignore_case ? "(?i)" : "";
  if (method == Method::present) return "^";
  if (const std::string_view set = delimiters(method); !set.empty())
    return fmt::format("{0}(?:^|[{1}]){2}(?:$|[{1}])", flags, set, alternatives(*this));
  return flags + (method == Method::exact || method == Method::prefix ? "^" : "") + alternatives(*this) +
         (method == Method::exact || method == Method::suffix ? "$" : "");
}

std::string Test::regex_of_whole(const std::string& inside) const {
  std::string any = inside + '*';
  if (method == Method::present) return any;
  if (method > Method::part) unsupported("a parameter or a cookie can be matched only as plain text");
  return (method == Method::suffix || method == Method::part ? any : "") +
         (ignore_case ? "(?i:" + alternatives(*this) + ')' : alternatives(*this)) +
         (method == Method::prefix || method == Method::part ? any : "");
}

bool Test::holds(const std::string& text) const {
  if (method == Method::present) return true;
  if (method > Method::suffix && method != Method::network) return expr::Pattern(regex()).search(text);
  const auto address = Ip::parse(text);
  return std::ranges::any_of(patterns, [&](const std::string& pattern) {
    if (method != Method::network) return covers(method, pattern, text, ignore_case);
    return address && Cidr::parse(pattern).value().contains(*address);
  });
}

std::optional<bool> Test::given(const Test& known) const {
  constexpr std::size_t max_pairs = 10'000;
  if (of_any_item || known.of_any_item || method > Method::suffix || known.method > Method::suffix ||
      subject != known.subject || patterns.size() * known.patterns.size() > max_pairs)
    return std::nullopt;
  if (method != known.method && method != Method::exact && known.method != Method::exact) return std::nullopt;

  const bool loosely = ignore_case || known.ignore_case;
  bool overlaps = false;
  bool all_covered =
      (known.method == Method::exact || known.method == method) && (ignore_case || !known.ignore_case);
  for (const std::string& theirs : known.patterns) {
    bool covered = false;
    for (const std::string& ours : patterns) {
      covered = covered || covers(method, ours, theirs, ignore_case);
      overlaps =
          overlaps || covers(method, ours, theirs, loosely) || covers(known.method, theirs, ours, loosely);
    }
    all_covered = all_covered && covered;
  }
  return !overlaps || all_covered ? std::optional(overlaps) : std::nullopt;
}

}  // namespace ringway::import::haproxy
