#include "import/haproxy/rules/sample.hpp"

#include <algorithm>
#include <array>

#include "base/text.hpp"

namespace ringway::import::haproxy {
namespace {

// Up to the closing bracket. Arguments have quotes and escapes of their own, within the line's.
std::vector<std::string> take_arguments(std::string_view& rest) {
  std::vector<std::string> arguments(1);
  for (char quote = 0; !rest.empty();) {
    const char letter = rest.front();
    rest.remove_prefix(1);
    if (quote == 0 && letter == ')') return arguments;
    if (quote == 0 && letter == ',') {
      arguments.emplace_back();
    } else if (quote == 0 ? letter == '"' || letter == '\'' : letter == quote) {
      quote = quote == 0 ? letter : '\0';
    } else if (letter == '\\' && quote != '\'' && !rest.empty() && text::is_one_of(rest.front(), R"(\ '")")) {
      arguments.back() += rest.front();
      rest.remove_prefix(1);
    } else {
      arguments.back() += letter;
    }
  }
  unsupported("a bracket is not closed");
}

std::vector<Call> take_calls(std::string_view& rest) {
  std::vector<Call> calls;
  while (true) {
    Call& call = calls.emplace_back(Call{std::string(rest.substr(0, rest.find_first_of("(,]")))});
    rest.remove_prefix(call.name.size());
    if (rest.starts_with('(')) call.arguments = take_arguments(rest = rest.substr(1));
    if (!rest.starts_with(',')) return calls;
    rest.remove_prefix(1);
  }
}

// `rest` follows a percent sign.
Text take_placeholder(std::string_view& rest, const Setting& setting) {
  if (rest.starts_with('[')) {
    const std::vector<Call> calls = take_calls(rest = rest.substr(1));
    if (!rest.starts_with(']')) unsupported("a %[ is not closed");
    rest.remove_prefix(1);
    return read_sample(calls, setting).value.value_or(Text());
  }
  constexpr std::array<std::pair<std::string_view, std::string_view>, 10> aliases{{{"ci", "src"},
                                                                                   {"cp", "src_port"},
                                                                                   {"fi", "dst"},
                                                                                   {"fp", "dst_port"},
                                                                                   {"f", "fe_name"},
                                                                                   {"b", "be_name"},
                                                                                   {"HM", "method"},
                                                                                   {"HPO", "path"},
                                                                                   {"HU", "url"},
                                                                                   {"ID", "unique-id"}}};
  const std::string name(rest.begin(), std::ranges::find_if_not(rest, text::is_alnum));
  rest.remove_prefix(name.size());
  for (const auto& [alias, fetched] : aliases) {
    if (name == alias) return fetch({std::string(fetched)}, setting).value.value_or(Text());
  }
  if (name == "HQ") return setting.request.query;
  if (name == "HP") return setting.request.target(false);
  unsupported("Ringway has no value like %{}", name.empty() ? rest.substr(0, 4) : name);
}

}  // namespace

std::vector<Call> parse_calls(std::string_view expression) {
  std::vector<Call> calls = take_calls(expression);
  if (!expression.empty()) unsupported("\"{}\" follows an expression", expression);
  return calls;
}

Sample read_sample(const std::vector<Call>& calls, const Setting& setting) {
  Sample sample = fetch(calls.front(), setting);
  for (std::size_t i = 1; i < calls.size(); ++i) convert(sample, calls[i], setting);
  return sample;
}

Text read_format(std::string_view format, const Setting& setting, bool has_groups) {
  Text text;
  while (!format.empty()) {
    const std::string_view plain = format.substr(0, format.find_first_of(has_groups ? "%\\" : "%"));
    text += Text::literal(std::string(plain));
    if (plain.size() == format.size()) break;
    const char sign = format[plain.size()];
    format.remove_prefix(plain.size() + 1);
    setting.original.spend(1000, setting.place);
    if (sign == '%' && !format.starts_with('%')) {
      text += take_placeholder(format, setting);
    } else if (!format.empty()) {
      if (sign == '\\' && format.front() == 'x') unsupported(R"(write the byte itself in place of \x)");
      const std::string next(1, format.front());
      text += sign == '\\' && text::is_digit(next[0]) ? Text::source(next) : Text::literal(next);
      format.remove_prefix(1);
    }
  }
  return text;
}

std::vector<std::pair<std::string, std::string>> read_map(const Call& call, const Setting& setting) {
  std::vector<std::pair<std::string, std::string>> pairs;
  for (const std::string& entry : setting.original.entries(call[0], setting.place)) {
    setting.original.spend(100, setting.place);
    const std::size_t end = std::min(entry.find_first_of(" \t"), entry.size());
    pairs.emplace_back(entry.substr(0, end), text::trim(std::string_view(entry).substr(end)));
  }
  return pairs;
}

}  // namespace ringway::import::haproxy
