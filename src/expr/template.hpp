// Text with places for sources and for a pattern's groups, as in `/new/{1}?from={host}`.
#pragma once

#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "expr/pattern.hpp"
#include "expr/source.hpp"

namespace ringway::expr {

struct Template {
  static constexpr std::size_t max_places = 64;

  struct Group {
    std::size_t number;

    bool operator==(const Group&) const = default;
  };
  using Part = std::variant<std::string, Source, Group>;

  std::vector<Part> parts;

  /// `{{` and `}}` are braces. Groups are those of `pattern`, if any. Throws std::invalid_argument.
  static Template parse(std::string_view text, const Pattern* pattern = nullptr);
  std::string text() const;

  bool operator==(const Template&) const = default;
};

}  // namespace ringway::expr
