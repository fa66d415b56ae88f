#include "import/haproxy/logic/match.hpp"

#include <algorithm>

#include "base/address.hpp"
#include "base/text.hpp"

namespace ringway::import::haproxy {
namespace {

using Method = Test::Method;

bool all_patterns(const Test& test, bool (*holds)(std::string_view)) {
  return std::ranges::all_of(test.patterns, holds);
}

// The keys for paths expect text as Ringway's own routes would see it.
bool is_plain(std::string_view text) {
  return std::ranges::all_of(text,
                             [](char letter) { return letter > ' ' && letter <= '~' && letter != '%'; });
}

bool is_plain_path(std::string_view path) {
  return path.starts_with('/') && path.find("//") == std::string_view::npos &&
         path.find("/.") == std::string_view::npos &&
         std::ranges::all_of(path, [](char letter) { return text::is_unreserved(letter) || letter == '/'; });
}

bool is_method(std::string_view word) {
  return !word.empty() &&
         std::ranges::all_of(word, [](char letter) { return letter >= 'A' && letter <= 'Z'; });
}

bool is_server_name(std::string_view name) {
  return is_host_name(name) && !name.ends_with('.') && !Ip::parse(name);
}

// Uses the key that `match` has for this very question, unless that is taken.
bool write_short(Yaml& match, const Test& test, bool http) {
  const auto put = [&](std::string_view key, Yaml value) {
    if (match.find(key) != nullptr) return false;
    match[key] = std::move(value);
    return true;
  };
  const std::string source = test.subject.only_source();
  const bool exact = test.method == Method::exact;
  if (test.of_any_item) {
    if (test.method != Method::present) return false;
    match["headers"][text::lower(source.substr(source.find(':') + 1))]["present"] = true;
    return true;
  }
  if (source == "client_ip" && test.method == Method::network)
    return put("client_ip", Yaml::one_or_list(test.patterns));
  if (source == "method" && exact && !test.ignore_case && all_patterns(test, is_method))
    return put("methods", Yaml::one_or_list(test.patterns));
  if (source == "sni" && !http && exact && all_patterns(test, is_server_name))
    return put("sni", Yaml::one_or_list(test.patterns));
  if (source != "path" || test.method >= Method::network) return false;
  if (test.method <= Method::prefix && !test.ignore_case && test.patterns.size() == 1 &&
      all_patterns(test, is_plain_path) && match.find("path") == nullptr &&
      match.find("path_starts_with") == nullptr)
    return put(exact ? "path" : "path_starts_with", test.patterns.front());
  return !exact && all_patterns(test, is_plain) && put("path_regex", test.regex());
}

Yaml write_when(const Test& test) {
  Yaml when = Yaml::map({{test.of_any_item ? "any_of" : "of", test.subject.as_subject()}});
  if (test.method == Method::exact) {
    when["is"] = Yaml::one_or_list(test.patterns);
    if (test.ignore_case) when["ignore_case"] = true;
  } else if (test.method == Method::network) {
    when["in"] = Yaml::one_or_list(test.patterns);
  } else if (test.method == Method::present) {
    when["present"] = true;
  } else {
    when["regex"] = test.regex();
  }
  return when;
}

}  // namespace

Yaml write_match(const Condition& condition, bool http) {
  Yaml match;
  std::vector<Yaml> whens;
  std::vector<Yaml> nots;
  for (const Condition& part : condition.conjuncts()) {
    if (const Test* test = part.test()) {
      if (!write_short(match, *test, http)) whens.push_back(write_when(*test));
    } else if (part.kind() == Condition::Kind::negation) {
      nots.push_back(write_match(part.parts().front(), http));
    } else {
      nots.push_back(write_match(!part, http));
    }
  }
  if (!whens.empty()) match["when"] = Yaml::one_or_list(whens);
  if (!nots.empty()) match["not"] = Yaml::one_or_list(nots);
  return match;
}

}  // namespace ringway::import::haproxy
