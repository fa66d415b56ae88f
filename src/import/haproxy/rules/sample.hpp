// HAProxy's sample expressions and format strings.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "import/haproxy/rules/request.hpp"

namespace ringway::import::haproxy {

/// A fetch or a converter.
struct Call {
  std::string name;
  std::vector<std::string> arguments = {};

  /// Empty past the end.
  std::string operator[](std::size_t index) const { return index < arguments.size() ? arguments[index] : ""; }
};

/// Reads `hdr(Host),lower`. There is at least one.
std::vector<Call> parse_calls(std::string_view expression);

struct Sample {
  enum class Type : std::uint8_t { text, address, number, flag };

  /// Where a request may have several, an ACL tries them all.
  struct Several {
    Text within;
    // Patterns for what comes before one, each of its characters, and what comes after. None for a header's
    // items.
    std::string before = {};
    std::string inside = {};
    std::string after = {};
    bool lowered = false;
    bool converted = false;  // in some other way
  };

  std::optional<Text> value;  // nothing where no request has one
  Type type = Type::text;
  std::optional<Several> several = {};
};

/// Where an expression stands.
struct Setting {
  Original& original;
  const Request& request;
  Phase phase;
  const Place& place;
};

/// These throw std::invalid_argument for what Ringway cannot work out.
Sample fetch(const Call& call, const Setting& setting);
void convert(Sample& sample, const Call& call, const Setting& setting);
Sample read_sample(const std::vector<Call>& calls, const Setting& setting);
/// Text with %[expression] in it. With `has_groups`, \1 is a group of the pattern that it goes with.
Text read_format(std::string_view format, const Setting& setting, bool has_groups = false);

/// The keys and values of the file that a `map` converter names.
std::vector<std::pair<std::string, std::string>> read_map(const Call& call, const Setting& setting);

}  // namespace ringway::import::haproxy
