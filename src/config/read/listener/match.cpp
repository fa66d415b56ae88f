#include <algorithm>
#include <set>

#include "config/read/value.hpp"

namespace ringway::config {
namespace {

using Source = expr::Source::Kind;

Kind<std::string> host_pattern() {
  return {[](std::string_view text) {
            if (text.ends_with('.')) text.remove_suffix(1);
            const bool bracketed = text.starts_with('[') && text.ends_with(']');
            // In the form that clients put into Host.
            if (const auto ip = Ip::parse(bracketed ? text.substr(1, text.size() - 2) : text))
              return ip->is_v4() ? ip->text() : '[' + ip->text() + ']';
            if (text != "*" && !is_host_name(text.substr(text.starts_with("*.") ? 2 : 0))) {
              throw std::invalid_argument(fmt::format(
                  R"("{}" is not a name such as example.com or "*.example.com", without a port)", text));
            }
            return text::lower(text);
          },
          literal};
}

Kind<std::string> matched_path() {
  return {[](std::string_view text) {
            if (text.find_first_of("?#*") != std::string_view::npos) {
              throw std::invalid_argument("takes a plain path, with no query and no wildcard");
            }
            return as::url_path().parse(text);
          },
          literal};
}

// Routes see blanks and non-ASCII letters only as escapes, in upper case. A pattern with others would let
// them pass.
Kind<expr::Pattern> path_pattern() {
  Kind<expr::Pattern> kind = as::pattern();
  kind.parse = [](std::string_view text) {
    static const expr::Pattern lower_case_escape("%([a-f][0-9A-Fa-f]|[0-9A-F][a-f])");
    static const expr::Pattern blank_outside_a_class(R"(^([^\[\\]|\\.|\[([^\]\\]|\\.)*\])*\\? )");
    expr::Pattern pattern(text);
    if (blank_outside_a_class.search(text)) throw std::invalid_argument("a path has no blanks; write %20");
    const bool is_ascii = std::ranges::all_of(text, [](char letter) { return (letter & 0x80) == 0; });
    if (!is_ascii || (lower_case_escape.search(text) && !text.starts_with("(?i)")))
      throw std::invalid_argument(
          "write non-ASCII letters as escapes, and escapes in upper case, as in %C3%A9");
    return pattern;
  };
  return kind;
}

expr::Test read_test(Section& section) {
  std::optional<expr::Pattern> regex;
  bool present = true;
  section.read("regex", regex, as::pattern());
  section.read("present", present, as::boolean());
  if (section.has("regex") == section.has("present")) section.error(R"(give either "regex" or "present")");
  if (regex) return *regex;
  return present ? expr::Presence::present : expr::Presence::absent;
}

json::value show_test(const expr::Test& test) {
  if (const auto* regex = std::get_if<expr::Pattern>(&test))
    return json::object{{"regex", literal(regex->text())}};
  if (const auto* wanted = std::get_if<expr::Presence>(&test))
    return json::object{{"present", *wanted == expr::Presence::present}};
  return literal(std::get<std::string>(test));
}

void read_conditions(Section& section, std::string_view key, Source source, Match& match) {
  const bool is_header = source == Source::header;
  const Kind<std::string> exact = is_header ? as::field_value() : as::any_text();
  std::set<std::string> seen;
  std::vector<std::pair<std::string, expr::Test>> tests;
  section.read_pairs(key, tests, [&](const std::string& name) {
    if (!seen.insert(is_header ? text::lower(as::token().parse(name)) : as::name().parse(name)).second)
      throw std::invalid_argument("is given twice");
    return Kind<expr::Test>{exact.parse, show_test, read_test};
  });
  for (auto& [name, test] : tests) match.conditions.push_back({{source, name}, std::move(test)});
}

void read_http_match(Section& section, Match& match) {
  section.read("host", match.hosts, host_pattern());
  section.read("path", match.path, matched_path());
  section.read("path_prefix", match.path_prefix, matched_path());
  section.read("path_starts_with", match.path_starts_with, matched_path());
  section.read("path_regex", match.path_regex, path_pattern());
  section.read("methods", match.methods, as::method());
  read_conditions(section, "headers", Source::header, match);
  read_conditions(section, "query", Source::query, match);
  section.refuse({"sni"}, "an HTTP route matches on \"host\"");
  if (match.path && match.path_prefix)
    section.error("path_prefix", R"(give "path" or "path_prefix", not both)");
  if (match.path_starts_with && (match.path || match.path_prefix))
    section.error("path_starts_with", R"(give only one of "path", "path_prefix" and "path_starts_with")");
}

void read_whens(Section& section, Match& match, Protocol protocol) {
  section.each("when", [&](Section& item) {
    for (const expr::Source& source : match.when.emplace_back(read_when(item)).subject.sources()) {
      const bool on_tcp =
          source.is_an_address() || source.kind == Source::sni || source.kind == Source::client_cert;
      if (protocol == Protocol::tcp && !on_tcp) {
        item.error("of", "a TCP connection has no " + source.text());
      } else if (source.is_in_body() || source.kind == Source::auth) {
        item.error("of", source.text() + " is not known until a route has matched");
      }
    }
  });
}

}  // namespace

void read_match(Section& section, Match& match, Protocol protocol) {
  section.refuse_empty({"host", "sni", "methods", "client_ip", "when", "not"});
  if (protocol == Protocol::tcp) {
    section.read("sni", match.hosts, host_pattern());
    section.refuse(
        {"host", "path", "path_prefix", "path_starts_with", "path_regex", "methods", "headers", "query"},
        R"(a TCP route matches on "sni" and "client_ip")");
  } else {
    read_http_match(section, match);
  }
  std::vector<Cidr> clients;
  section.read("client_ip", clients, as::network());
  match.clients = NetworkSet(clients);
  read_whens(section, match, protocol);

  const std::size_t errors = section.report().error_count();
  section.each("not", [&](Section& inner) { read_match(inner, match.excluded.emplace_back(), protocol); });
  const bool lacks_condition =
      section.has("not") && (match.excluded.empty() || std::ranges::count(match.excluded, Match()) > 0);
  if (lacks_condition && errors == section.report().error_count())
    section.error("not", "not: needs a condition, as in not: {methods: [POST]}");
}

}  // namespace ringway::config
