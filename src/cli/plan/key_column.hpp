// The column of a CSV file that holds the keys.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

namespace ringway::cli {

class KeyColumn {
 public:
  /// `choice` is a heading, a number from 1 or empty. `usual` are the headings that stand for a key, the
  /// likeliest first.
  KeyColumn(std::string file, std::string choice, std::vector<std::string> usual);

  /// Whether these first lines show that the file is a table.
  bool is_table(std::span<const std::string> lines) const;
  /// Finds the column in the first lines, and returns how many of them come before the data. Throws
  /// UsageError.
  std::size_t settle(std::span<const std::string> lines);

  /// The cell, once a record has ended and if it has one. Valid until the next call. Throws UsageError.
  std::string_view add(std::string_view line);
  /// Throws UsageError if a record is unfinished.
  void finish() const;

  /// Empty if the file has no headings.
  std::string_view heading() const;
  /// Its heading in quotes, or its number.
  std::string name() const;
  /// Records that have too few cells, or more than there are headings.
  std::size_t misshapen() const { return misshapen_; }

 private:
  using Cells = std::vector<std::string>;
  struct Layout {
    std::size_t skipped;  // lines before the data
    char separator;
    std::size_t column;
    Cells headings = {};
  };

  std::optional<Layout> by_heading(std::span<const std::string> lines) const;
  Layout by_number(std::span<const std::string> lines) const;

  std::string file_;
  std::string choice_;
  std::vector<std::string> usual_;
  Layout layout_{};
  std::string record_;  // while a quoted cell goes on
  Cells cells_;
  std::size_t misshapen_ = 0;
};

}  // namespace ringway::cli
