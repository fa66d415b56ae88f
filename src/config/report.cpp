#include "config/report.hpp"

#include <filesystem>
#include <map>

#include <fmt/core.h>

#include "base/file.hpp"
#include "base/text.hpp"

namespace ringway::config {
namespace {

constexpr std::size_t max_errors_shown = 100;
constexpr std::size_t longest_line_searched = 1000;

}  // namespace

Report::Report(std::string path, std::string_view source) : path_(std::move(path)) {
  while (!source.empty()) lines_.push_back(text::take_until(source, '\n'));
}

bool Report::is_full() const {
  return errors_.size() >= max_errors_shown;
}

void Report::error(Mark mark, std::string message) {
  ++error_count_;
  // Web pages and word processors put them in. YAML may notice only on the next line.
  for (const int number : {mark.line, mark.line - 1}) {
    if (line(number).substr(0, longest_line_searched).find("\xC2\xA0") == std::string_view::npos) continue;
    message += fmt::format("; line {} has a no-break space (U+00A0), which YAML does not take for a blank",
                           number + 1);
    break;
  }
  // A setting under an anchor is read once for each alias.
  const auto same = [&](const Entry& entry) {
    return entry.mark.line == mark.line && entry.mark.column == mark.column && entry.message == message;
  };
  if (errors_.size() < max_errors_shown && std::ranges::none_of(errors_, same)) {
    errors_.push_back({mark, std::move(message)});
  }
}

void Report::warn(Mark mark, std::string_view message) {
  std::string warning = fmt::format("{}: warning: {}", place(mark), message);
  if (warnings_.size() < max_errors_shown && std::ranges::count(warnings_, warning) == 0)
    warnings_.push_back(std::move(warning));
}

void Report::throw_errors() {
  if (errors_.empty()) return;
  std::multimap<std::pair<int, int>, std::string> by_place;
  for (const auto& [mark, message] : errors_) {
    by_place.emplace(std::pair(mark.line, mark.column),
                     fmt::format("{}: {}{}", place(mark), text::printable(message), excerpt(mark)));
  }
  std::vector<std::string> shown;
  for (auto& entry : by_place) shown.push_back(std::move(entry.second));
  if (errors_.size() == max_errors_shown) shown.push_back(fmt::format("{}: more errors are left out", path_));
  throw Invalid(std::move(shown));
}

std::string Report::place(Mark mark) const {
  return fmt::format("{}:{}:{}", path_, mark.line + 1, mark.column + 1);
}

std::string_view Report::line(int number) const {
  return number >= 0 && static_cast<std::size_t>(number) < lines_.size() ? lines_[number]
                                                                         : std::string_view{};
}

std::string Report::resolve(std::string_view path) const {
  return (std::filesystem::absolute(path_).parent_path() / path).lexically_normal();
}

std::string Report::excerpt(Mark mark) const {
  const std::string_view whole = line(mark.line);
  if (whole.empty()) return {};
  // A file may be one long line of JSON.
  constexpr std::size_t reach = 100;
  const std::size_t column = std::min<std::size_t>(mark.column, whole.size());
  const std::size_t start = column > reach ? column - reach : 0;
  const std::string before = text::printable(whole.substr(start, column - start));
  const auto width = std::ranges::count_if(before, [](char byte) { return (byte & 0xC0) != 0x80; });
  return fmt::format("\n    {}{}\n    {:{}}^", before, text::printable(whole.substr(column, reach)), "",
                     width);
}

}  // namespace ringway::config
