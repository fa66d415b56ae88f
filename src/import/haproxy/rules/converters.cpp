// What a sample expression does to its text.
#include <algorithm>

#include "base/text.hpp"
#include "expr/pattern.hpp"
#include "import/haproxy/rules/acl.hpp"
#include "import/haproxy/rules/sample.hpp"
#include "import/patterns.hpp"

namespace ringway::import::haproxy {
namespace {

Text lowered(const Text& text) {
  if (const auto constant = text.constant()) return Text::literal(text::lower(*constant));
  Yaml value = text.as_value();
  value["lower"] = true;
  return Text::computed(std::move(value));
}

// field() counts the empty parts between delimiters, and word() does not.
Text part_of(const Text& text, const Call& call) {
  const auto index = text::to_number<std::uint8_t>(call[0]).value_or(0);
  if (index == 0 || call[1].empty() || call.arguments.size() > 2)
    unsupported("{} can only take one part, counted from the start", call.name);
  std::string set;
  for (const char letter : call[1]) set += letter == '-' ? "\\-" : pattern_for({&letter, 1});
  const bool is_word = call.name == "word";
  const std::string skipped = fmt::format(fmt::runtime(is_word ? "[^{0}]+[{0}]+" : "[^{0}]*[{0}]"), set);
  return text.cut(fmt::format("^{}{}([^{}]*)", is_word ? '[' + set + "]*" : "",
                              index > 1 ? fmt::format("(?:{}){{{}}}", skipped, index - 1) : "", set));
}

Text substituted(const Text& text, const Call& call) {
  const std::string pattern = from_pcre(call[0]);
  const bool is_anchored = pattern.starts_with('^') && !text::is_one_of('|', pattern);
  if (text::is_one_of('g', call[2]) && !is_anchored) unsupported("regsub can replace only the first match");
  const std::string replacement = call[1];
  const bool is_short = is_anchored && replacement.find("\\0") == std::string::npos;
  const std::size_t shift = is_short ? 0 : 2;
  const auto group = [](std::size_t number) { return Text::source(std::to_string(number)); };

  Text result = is_short ? Text() : group(1);
  for (std::size_t i = 0; i < replacement.size(); ++i) {
    const bool is_escaped = replacement[i] == '\\' && i + 1 < replacement.size();
    const char letter = replacement[is_escaped ? ++i : i];
    result += is_escaped && text::is_digit(letter) ? group(static_cast<std::size_t>(letter - '0') + shift)
                                                   : Text::literal({letter});
  }
  result += group(expr::Pattern(pattern).group_count() + shift + 1);
  const std::string whole = is_short ? pattern + "(.*)" : "^(.*?)(" + pattern + ")(.*)";
  return text.where((text::is_one_of('i', call[2]) ? "(?i)" : "") + whole, result, text);
}

Text mapped(const Text& text, const Call& call, const Setting& setting) {
  Yaml value = Yaml::map({{"of", text.as_subject()}});
  // HAProxy converts no sample that is missing, so that gets no default.
  if (!text.is_never_empty()) value["cases"].add(Yaml::map({{"present", false}, {"then", ""}}));
  for (const auto& [test, result] : map_cases(text, call, setting)) {
    Yaml& branch = value["cases"].add({});
    if (test.method == Test::Method::exact || test.method == Test::Method::network) {
      branch[test.method == Test::Method::exact ? "is" : "in"] = Yaml::one_or_list(test.patterns);
    } else {
      branch["regex"] = test.regex();
    }
    branch["then"] = template_for(result);
  }
  value["cases"].add(Yaml::map({{"then", template_for(call[1])}}));
  return Text::computed(std::move(value));
}

Text converted(const Sample& sample, const Call& call, const Setting& setting) {
  const Text& text = *sample.value;
  if (call.name == "lower") return lowered(text);
  if (call.name == "field" || call.name == "word") return part_of(text, call);
  if (call.name == "host_only") return lowered(text.cut(R"(^(\[[^\]]*\]|[^:]*))"));
  if (call.name == "regsub") return substituted(text, call);
  if (is_map(call)) return mapped(text, call, setting);
  if (call.name == "iif" && sample.type == Sample::Type::flag)
    return Text::literal(call[text.constant() == "1" ? 0 : 1]);
  if (call.name.starts_with("lua.")) unsupported("Ringway runs no Lua; {}", keep_haproxy);
  unsupported("Ringway has nothing like the converter {}", call.name);
}

}  // namespace

void convert(Sample& sample, const Call& call, const Setting& setting) {
  if (!sample.value) return;
  setting.original.spend(1000, setting.place);
  sample.value = converted(sample, call, setting);
  sample.type = Sample::Type::text;
  if (sample.several) (call.name == "lower" ? sample.several->lowered : sample.several->converted) = true;
}

}  // namespace ringway::import::haproxy
