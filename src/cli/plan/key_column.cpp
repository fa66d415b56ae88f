#include "cli/plan/key_column.hpp"

#include <fmt/format.h>

#include "base/text.hpp"
#include "cli/commands.hpp"
#include "cli/plan/key_formats.hpp"

namespace ringway::cli {
namespace {

// Excel's first line, such as "sep=;".
std::optional<char> stated_separator(std::span<const std::string> lines) {
  std::string_view line = lines.front();
  if (line.starts_with('"')) line.remove_prefix(1);
  return line.size() > 4 && line.starts_with("sep=") ? std::optional(line[4]) : std::nullopt;
}

// Without the empty cells with which spreadsheets fill a row.
std::size_t width_of(const std::vector<std::string>& cells) {
  std::size_t width = cells.size();
  while (width > 0 && text::trim(cells[width - 1]).empty()) --width;
  return width;
}

std::optional<std::size_t> find_cell(const std::vector<std::string>& cells,
                                     std::span<const std::string> names) {
  for (const std::string& name : names) {
    const auto found = std::ranges::find_if(
        cells, [&](std::string_view cell) { return text::iequals(text::trim(cell), name); });
    if (found != cells.end()) return found - cells.begin();
  }
  return std::nullopt;
}

}  // namespace

KeyColumn::KeyColumn(std::string file, std::string choice, std::vector<std::string> usual)
    : file_(std::move(file)), choice_(std::move(choice)), usual_(std::move(usual)) {}

// A title may stand above the headings, and is narrower than they are.
std::optional<KeyColumn::Layout> KeyColumn::by_heading(std::span<const std::string> lines) const {
  constexpr std::size_t most_title_lines = 10;
  const auto stated = stated_separator(lines);
  const bool is_named = !choice_.empty() && !text::to_number<std::size_t>(choice_);
  std::size_t widest = 0;
  for (std::size_t i = stated ? 1 : 0; i < std::min(lines.size(), most_title_lines + 1); ++i) {
    const char separator = stated.value_or(separator_of(lines[i]));
    const Cells cells = split_cells(lines[i], separator).value_or(Cells());
    const auto column = find_cell(cells, choice_.empty() ? std::span(usual_) : std::span(&choice_, 1));
    if (column && (is_named || widest == 0 || (choice_.empty() && width_of(cells) > widest)))
      return Layout{i + 1, separator, *column, cells};
    widest = std::max(widest, width_of(cells));
  }
  return std::nullopt;
}

KeyColumn::Layout KeyColumn::by_number(std::span<const std::string> lines) const {
  const auto stated = stated_separator(lines);
  const auto rows = lines.subspan(stated ? 1 : 0);
  if (rows.empty()) throw UsageError(file_ + " holds no keys");
  // A first row of one cell may be a title.
  const auto cells_of = [&](const std::string& line) {
    return split_cells(line, stated.value_or(separator_of(line))).value_or(Cells());
  };
  const std::string& sample = cells_of(rows.front()).size() > 1 ? rows.front() : rows[rows.size() / 2];
  const Cells cells = cells_of(sample);
  const std::size_t number =
      choice_.empty() && cells.size() <= 1 ? 1 : text::to_number<std::size_t>(choice_).value_or(0);
  if (number == 0 || number > std::max<std::size_t>(cells.size(), 1))
    throw UsageError(fmt::format("cannot tell which column of {} holds the keys; name one with --column: {}",
                                 file_, fmt::join(cells, ", ")));
  Layout layout{stated ? 1U : 0U, stated.value_or(separator_of(sample)), number - 1};
  if (const Cells first = cells_of(rows.front());
      number <= first.size() && find_cell({first[number - 1]}, usual_)) {
    ++layout.skipped;
    layout.headings = first;
  }
  return layout;
}

bool KeyColumn::is_table(std::span<const std::string> lines) const {
  const auto layout = by_heading(lines);
  return stated_separator(lines) || (layout && layout->headings.size() > 1);
}

std::size_t KeyColumn::settle(std::span<const std::string> lines) {
  const auto headed = by_heading(lines);
  layout_ = headed ? *headed : by_number(lines);
  return layout_.skipped;
}

std::string_view KeyColumn::add(std::string_view line) {
  constexpr std::size_t longest = std::size_t{1} << 20;
  const bool may_end = record_.empty() || std::ranges::count(line, '"') % 2 == 1;
  record_.append(record_.empty() ? "" : "\n").append(line);
  if (record_.size() > longest)
    throw UsageError("a CSV record is over the limit of 1 MiB; is a quote left open?");
  auto cells = may_end ? split_cells(record_, layout_.separator) : std::nullopt;
  if (!cells) return {};
  record_.clear();
  cells_ = std::move(*cells);
  // Files that were joined repeat their headings.
  if (cells_ == layout_.headings) return {};
  // A separator without quotes in one cell shifts or cuts the key.
  if (layout_.column >= cells_.size() ||
      (!layout_.headings.empty() && width_of(cells_) > layout_.headings.size())) {
    ++misshapen_;
    return {};
  }
  return text::trim(cells_[layout_.column]);
}

void KeyColumn::finish() const {
  if (!record_.empty()) throw UsageError(file_ + " ends inside a quoted cell");
}

std::string_view KeyColumn::heading() const {
  return layout_.headings.empty() ? "" : text::trim(layout_.headings[layout_.column]);
}

std::string KeyColumn::name() const {
  return layout_.headings.empty() ? std::to_string(layout_.column + 1) : fmt::format("\"{}\"", heading());
}

}  // namespace ringway::cli
