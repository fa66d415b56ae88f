#include "import/findings.hpp"

#include <algorithm>
#include <array>

#include <fmt/core.h>

#include "base/file.hpp"
#include "base/text.hpp"

namespace ringway::import {
namespace {

// A message quotes the original, whose words can be of any length.
std::string one_line(const Place& place, std::string_view message) {
  constexpr std::size_t longest = 600;
  return text::printable(fmt::format("{}: {}{}", place.text(), message.substr(0, longest),
                                     message.size() > longest ? "..." : ""));
}

}  // namespace

std::string Place::text() const {
  return line == 0 ? file : fmt::format("{}:{}", file, line);
}

void reject(const Place& place, const std::string& why) {
  throw Invalid({one_line(place, why)});
}

std::size_t Findings::untranslated_count() const {
  return static_cast<std::size_t>(std::ranges::count(all_, Kind::untranslated, &Finding::kind));
}

std::vector<std::string> Findings::lines() const {
  constexpr std::array<std::string_view, 3> labels{"not translated", "note", "dropped as harmless"};
  std::vector<std::string> out;
  for (const auto& [place, kind, what] : all_)
    out.push_back(one_line(place, fmt::format("{}: {}", labels[static_cast<std::size_t>(kind)], what)));
  return out;
}

}  // namespace ringway::import
