// The kinds of value that settings take: how each is read from text and written back as JSON.
#pragma once

#include <functional>
#include <limits>
#include <stdexcept>

#include <boost/json/value.hpp>
#include <fmt/core.h>

#include "base/formats.hpp"
#include "base/text.hpp"
#include "config/config.hpp"

namespace ringway::config {

namespace json = boost::json;

class Section;

/// What a mapping with one entry, such as `header: X-User`, can stand for.
enum class Spaced : std::uint8_t { nothing, source };

template <class Value>
struct Kind {
  std::function<Value(std::string_view)> parse;  // throws std::invalid_argument
  std::function<json::value(const Value&)> show;
  std::function<Value(Section&)> read_map = {};  // where a mapping may stand in place of text
  Spaced spaced = Spaced::nothing;
};

/// A JSON string that reads back as `text`, whatever the environment holds.
json::value literal(std::string_view text);

namespace as {

template <class Number = std::uint32_t>
Kind<Number> integer(std::type_identity_t<Number> least,
                     std::type_identity_t<Number> most = std::numeric_limits<Number>::max()) {
  return {[=](std::string_view text) {
            const auto value = text::to_number<Number>(text.substr(text.starts_with('+') ? 1 : 0));
            if (value && *value >= least && *value <= most) return *value;
            const bool too_big =
                value ? *value > most : !text.empty() && std::ranges::all_of(text, text::is_digit);
            throw std::invalid_argument(
                too_big ? fmt::format("{} is over the limit of {}", text, most)
                        : fmt::format("\"{}\" is not a whole number from {} to {}", text, least, most));
          },
          [](Number value) { return json::value(value); }};
}

/// `names` are in the order of the enumeration.
template <class Enum>
Kind<Enum> choice(const std::vector<std::string_view>& names) {
  return {[=](std::string_view text) { return static_cast<Enum>(choose(text, names)); },
          [=](Enum value) { return literal(names[static_cast<std::size_t>(value)]); }};
}

/// A value, or a word such as `off` or `auto` for none.
template <class Value>
Kind<std::optional<Value>> either(std::string_view word, const Kind<Value>& kind) {
  return {[=](std::string_view text) {
            const bool none = text::iequals(text, word) || (word == "off" && text::iequals(text, "false"));
            return none ? std::nullopt : std::optional(kind.parse(text));
          },
          [=](const std::optional<Value>& value) { return value ? kind.show(*value) : literal(word); }};
}

/// Text that `accept` allows, or an error that says it is not `what`.
Kind<std::string> text_if(bool (*accept)(std::string_view), std::string_view what);

Kind<std::string> one_of(const std::vector<std::string_view>& names);
Kind<std::string> any_text();
Kind<std::string> name();
Kind<std::string> token();
Kind<std::string> field_name();  // not one of those that Ringway writes itself
Kind<std::string> field_value();
Kind<std::string> method();
Kind<std::string> url_path();
Kind<std::string> authority();
Kind<bool> boolean();
Kind<double> decimal(double least, double most);
Kind<double> percentage();
Kind<Duration> duration(Duration least = 1ms, Duration most = Duration::max());
Kind<std::size_t> size(std::size_t least, std::size_t most = std::numeric_limits<std::size_t>::max());
Kind<StatusRange> statuses();
Kind<Cidr> network();

}  // namespace as
}  // namespace ringway::config
