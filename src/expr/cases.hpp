// Values that are made of others: one that depends on what another's text is, and parts that are joined.
#pragma once

#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "base/network_set.hpp"
#include "expr/value.hpp"

namespace ringway::expr {

/// A question about a text. It sets one of these at most, and with none it always holds.
struct Criterion {
  std::vector<std::string> is;  // sorted, and in lower case under `ignore_case`
  bool ignore_case = false;
  std::optional<Pattern> regex;
  std::optional<bool> present;
  NetworkSet in;
  std::optional<std::uint32_t> split_below;  // of the hash that nginx's split_clients takes

  /// `groups` is as for Pattern::search.
  bool holds(std::string_view text, std::span<std::string_view> groups = {}) const;

  bool operator==(const Criterion&) const = default;
};

/// A template may use the groups of the nearest case around it that has a pattern.
using Parts = std::vector<std::variant<Template, Value>>;

struct Case {
  Criterion criterion;
  Parts then;

  bool operator==(const Case&) const = default;
};

/// The first case that holds gives the text. A `join` is one case with no subject.
struct Cases {
  std::optional<Value> subject;  // empty text where it is missing
  std::vector<Case> cases;
  std::string written;  // as JSON, for messages and for `check --print`
};

/// A condition on any value.
struct When {
  Value subject;
  Criterion criterion;
  bool of_any_item = false;  // the subject is one source, whose lines are lists with commas

  bool holds(const Subject& request) const;

  bool operator==(const When&) const = default;
};

}  // namespace ringway::expr
