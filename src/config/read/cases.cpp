// `cases`, `join` and `when`, which ask about values and build on them.
#include "expr/cases.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include <boost/json/serialize.hpp>

#include "config/read/value.hpp"

namespace ringway::config {
namespace {

using expr::Pattern;
using Part = expr::Parts::value_type;

// nginx rounds each share down by itself, so the bounds are added up as it does.
std::uint32_t split_bound(double share, std::uint64_t& total) {
  total += static_cast<std::uint64_t>(std::llround(share * 10'000)) * UINT32_MAX / 10'000;
  return static_cast<std::uint32_t>(std::min<std::uint64_t>(total, UINT32_MAX));
}

// Returns how many questions the section asks.
std::ptrdiff_t read_criterion(Section& section, expr::Criterion& criterion) {
  section.refuse_empty({"is", "in"});
  section.read("is", criterion.is, as::any_text());
  if (section.has("is")) {
    section.read("ignore_case", criterion.ignore_case, as::boolean());
  } else {
    section.refuse({"ignore_case"}, R"(it goes with "is"; a pattern takes (?i))");
  }
  for (std::string& text : criterion.is) text = criterion.ignore_case ? text::lower(text) : text;
  std::ranges::sort(criterion.is);
  section.read("regex", criterion.regex, as::pattern());
  section.read("present", criterion.present, as::boolean());
  std::vector<Cidr> networks;
  section.read("in", networks, as::network());
  criterion.in = NetworkSet(networks);
  return std::ranges::count_if(std::array{"is", "regex", "present", "in"},
                               [&](const char* key) { return section.has(key); });
}

Kind<Part> part(const Pattern* groups) {
  return {[=](std::string_view text) { return Part(expr::Template::parse(text, groups)); },
          [](const Part& given) {
            const auto* format = std::get_if<expr::Template>(&given);
            return format != nullptr ? literal(format->text()) : show_map(std::get<expr::Value>(given));
          },
          [=](Section& section) {
            return Part(has_cases(section) ? read_cases(section, groups) : as::source().read_map(section));
          }};
}

void read_case(Section& section, expr::Case& read, const Pattern* groups, std::uint64_t& split_total) {
  std::optional<double> share;
  section.read("nginx_split", share, as::percentage());
  if (share) read.criterion.split_below = split_bound(*share, split_total);
  if (read_criterion(section, read.criterion) + (share ? 1 : 0) > 1)
    section.error(R"(a case has only one of "is", "regex", "present", "in" and "nginx_split")");
  section.require("then", read.then, part(read.criterion.regex ? &*read.criterion.regex : groups));
}

}  // namespace

bool has_cases(const Section& section) {
  return section.has("of") || section.has("cases") || section.has("join");
}

expr::Value read_cases(Section& section, const Pattern* groups) {
  expr::Cases read;
  json::object written;
  section.refuse_empty({"cases", "join"});
  if (section.has("join")) {
    section.read("join", read.cases.emplace_back().then, part(groups));
    section.refuse({"of", "cases"}, R"(give "join" or "cases", not both)");
  } else {
    section.require("of", read.subject, as::source());
    if (!section.has("cases")) section.error(R"("cases" is missing)");
    std::uint64_t split_total = 0;
    section.each("cases", [&](Section& item) {
      if (!read.cases.empty() && read.cases.back().criterion == expr::Criterion())
        item.error("the case before this one always holds");
      read_case(item, read.cases.emplace_back(), groups, split_total);
    });
  }
  expr::Value value;
  section.read("lower", value.lower, as::boolean());
  for (const char* key : {"of", "cases", "join"}) {
    if (const json::value* shown = section.shown(key)) written[key] = *shown;
  }
  read.written = json::serialize(written);
  value.cases = std::make_shared<const expr::Cases>(std::move(read));
  return value;
}

expr::When read_when(Section& section) {
  expr::When when;
  when.of_any_item = section.has("any_of");
  if (when.of_any_item) {
    section.refuse({"of"}, R"(give "of" or "any_of", not both)");
    if (section.require("any_of", when.subject, as::source())) {
      const expr::Source* field = when.subject.only_source();
      if (field != nullptr && field->kind == expr::Source::Kind::header) {
        when.subject = expr::Value::of({{expr::Source::Kind::headers, field->name}});
      } else {
        section.error("any_of", "any_of: takes one header, as in header:Accept");
      }
    }
  } else {
    section.require("of", when.subject, as::source());
  }
  if (read_criterion(section, when.criterion) != 1)
    section.error(R"(a condition needs exactly one of "is", "regex", "present" and "in")");
  return when;
}

}  // namespace ringway::config
