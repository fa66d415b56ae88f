// Tables, bars and progress. Colour and progress appear only on a terminal.
#pragma once

#include <ostream>
#include <string>
#include <string_view>
#include <vector>

namespace ringway::cli {

class Table {
 public:
  /// A heading that starts with > is for a column aligned to the right.
  explicit Table(std::vector<std::string> headings);

  /// Cells are shown as text, whatever they hold. `bar` is from 0 to 1.
  void add(const std::vector<std::string>& cells, double bar = 0);
  void print(std::ostream& out) const;

 private:
  struct Row {
    std::vector<std::string> cells;
    double bar;
  };

  std::vector<bool> to_right_;
  std::vector<Row> rows_;
};

/// A line on standard error that is rewritten, and cleared at the end.
class Progress {
 public:
  Progress() = default;
  Progress(const Progress&) = delete;
  ~Progress() { show(""); }

  static void show(std::string_view text);
};

/// As text::printable, for a message that may have several lines.
std::string printable_lines(std::string_view text);
bool is_terminal(int fd);

std::string percent(double fraction);
/// "1,000,000"
std::string grouped(std::size_t number);
/// "1 pool", "2 pools"
std::string counted(std::size_t number, std::string_view noun);
/// How a figure was obtained. No samples is exact.
std::string method_text(std::size_t samples);

}  // namespace ringway::cli
