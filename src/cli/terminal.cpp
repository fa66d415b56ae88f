#include "cli/terminal.hpp"

#include <array>
#include <cmath>
#include <cstdlib>
#include <iostream>

#include <fmt/core.h>
#include <unistd.h>

#include "base/text.hpp"

namespace ringway::cli {
namespace {

std::string styled(const std::ostream& out, std::string_view style, const std::string& text) {
  const bool colour =
      std::getenv("NO_COLOR") == nullptr && is_terminal(&out == &std::cout ? STDOUT_FILENO : STDERR_FILENO);
  return colour ? fmt::format("\x1b[{}m{}\x1b[0m", style, text) : text;
}

std::string bar_text(double fraction) {
  constexpr std::array<std::string_view, 8> partial{"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"};
  constexpr int width = 24;
  const auto eighths =
      static_cast<std::size_t>(std::max(std::lround(std::min(fraction, 1.0) * width * 8), 1L));
  std::string bar;
  for (std::size_t i = 0; i < eighths / 8; ++i) bar += "█";
  return bar += partial[eighths % 8];
}

std::size_t width_of(std::string_view text) {
  return std::ranges::count_if(text, [](char byte) { return (byte & 0xC0) != 0x80; });
}

}  // namespace

Table::Table(std::vector<std::string> headings) {
  for (std::string& heading : headings) {
    to_right_.push_back(heading.starts_with('>'));
    if (to_right_.back()) heading.erase(0, 1);
  }
  add(headings);
}

void Table::add(const std::vector<std::string>& cells, double bar) {
  Row& row = rows_.emplace_back(Row{{}, bar});
  for (const std::string& cell : cells) row.cells.push_back(text::printable(cell));
}

void Table::print(std::ostream& out) const {
  std::vector<std::size_t> widths(to_right_.size());
  for (const Row& row : rows_) {
    for (std::size_t i = 0; i < widths.size(); ++i) widths[i] = std::max(widths[i], width_of(row.cells[i]));
  }
  for (const Row& row : rows_) {
    std::string line;
    for (std::size_t i = 0; i < widths.size(); ++i) {
      const std::string padding(widths[i] - width_of(row.cells[i]), ' ');
      if (widths[i] > 0) line += "  " + (to_right_[i] ? padding + row.cells[i] : row.cells[i] + padding);
    }
    if (row.bar > 0) line += "  " + styled(out, "36", bar_text(row.bar));
    line.erase(line.find_last_not_of(' ') + 1);
    out << (&row == rows_.data() ? styled(out, "1", line) : line) << '\n';
  }
}

void Progress::show(std::string_view text) {
  if (is_terminal(STDERR_FILENO)) std::cerr << "\r\x1b[K" << text << std::flush;
}

std::string printable_lines(std::string_view text) {
  std::string out = text::printable(text::take_until(text, '\n'));
  while (!text.empty()) out += '\n' + text::printable(text::take_until(text, '\n'));
  return out;
}

bool is_terminal(int fd) {
  const char* kind = std::getenv("TERM");
  return ::isatty(fd) == 1 && (kind == nullptr || std::string_view(kind) != "dumb");
}

std::string percent(double fraction) {
  return fmt::format("{:.2f}%", fraction * 100);
}

std::string grouped(std::size_t number) {
  return number < 1000 ? std::to_string(number)
                       : fmt::format("{},{:03}", grouped(number / 1000), number % 1000);
}

std::string counted(std::size_t number, std::string_view noun) {
  return fmt::format("{} {}{}", grouped(number), noun, number == 1 ? "" : "s");
}

std::string method_text(std::size_t samples) {
  return samples == 0 ? "exact" : "sampled from " + counted(samples, "key");
}

}  // namespace ringway::cli
