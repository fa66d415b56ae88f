// A question about one source of a request.
#pragma once

#include <string>
#include <variant>

#include "expr/pattern.hpp"
#include "expr/source.hpp"

namespace ringway::expr {

enum class Presence : std::uint8_t { absent, present };

/// The exact text, a pattern to find in it, or only whether it is there.
using Test = std::variant<std::string, Pattern, Presence>;

struct Condition {
  Source source;
  Test test;

  bool holds(const Subject& subject) const;

  bool operator==(const Condition&) const = default;
};

}  // namespace ringway::expr
