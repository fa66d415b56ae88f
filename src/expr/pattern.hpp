// A regular expression. The only user of RE2, whose time is linear in the text whatever the pattern.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace ringway::expr {

/// Matches bytes, and `.` matches any byte, so that no line feed or broken UTF-8 slips past a pattern.
/// Copies share the compiled form, and any number of threads may use one.
class Pattern {
 public:
  static constexpr std::size_t max_size = std::size_t{16} * 1024;
  static constexpr std::size_t max_group = 32;

  /// Throws std::invalid_argument, with advice.
  explicit Pattern(std::string_view text);

  const std::string& text() const;
  std::size_t group_count() const;
  std::optional<std::size_t> group_named(const std::string& name) const;

  /// Whether it matches anywhere in `text`. `groups` gets the match and then its first groups, as parts of
  /// `text`; a group that took no part is empty.
  bool search(std::string_view text, std::span<std::string_view> groups = {}) const;

  bool operator==(const Pattern& other) const { return text() == other.text(); }

 private:
  class Compiled;

  std::shared_ptr<const Compiled> compiled_;
};

}  // namespace ringway::expr
