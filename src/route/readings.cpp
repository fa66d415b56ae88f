#include "route/readings.hpp"

#include <algorithm>
#include <array>

#include "base/text.hpp"
#include "http/url.hpp"

namespace ringway::route {
namespace {

using Habit = void (*)(std::string& out, std::string_view path);

void drop_parameters(std::string& out, std::string_view path) {
  while (!path.empty()) {
    const std::size_t start = std::min(path.find(';'), path.size());
    out += path.substr(0, start);
    path.remove_prefix(std::min(path.find('/', start), path.size()));
  }
}

void decode(std::string& out, std::string_view path, std::string_view letters) {
  while (!path.empty()) {
    const bool may_be_escape = path.front() == '%' && path.size() >= 3;
    const auto byte = may_be_escape ? text::to_number<unsigned char>(path.substr(1, 2), 16) : std::nullopt;
    const bool decodes = byte && text::is_one_of(static_cast<char>(*byte), letters);
    out += decodes ? static_cast<char>(*byte) : path.front();
    path.remove_prefix(decodes ? 3 : 1);
  }
}

void decode_slashes(std::string& out, std::string_view path) {
  decode(out, path, "/\\");
}

void decode_punctuation(std::string& out, std::string_view path) {
  decode(out, path, "!\"$&'()*+,:;<=>@[]^`{|}");
}

void turn_backslashes(std::string& out, std::string_view path) {
  out = path;
  std::ranges::replace(out, '\\', '/');
}

// A server has any of these, in this order.
constexpr std::array<Habit, 5> habits{drop_parameters, decode_slashes, turn_backslashes, decode_punctuation,
                                      drop_parameters};

}  // namespace

bool may_be_misread(std::string_view normal_path) {
  char before = 0;
  for (const char letter : normal_path) {
    if (letter == '%' || letter == ';' || letter == '\\' || (letter == '.' && before == '/')) return true;
    before = letter;
  }
  return false;
}

std::span<const Reading> readings_of(std::string_view normal_path) {
  thread_local std::array<Reading, std::size_t{1} << habits.size()> readings;
  readings[0].path = normal_path;
  std::size_t count = 1;
  for (const Habit habit : habits) {
    for (const Reading& earlier : std::span(readings).first(count)) {
      Reading& next = readings[count];
      next.path.clear();
      habit(next.path, earlier.path);
      next.decodes_punctuation = earlier.decodes_punctuation || habit == decode_punctuation;
      const auto is_same = [&](const Reading& known) {
        return known.path == next.path && (next.decodes_punctuation || !known.decodes_punctuation);
      };
      if (std::ranges::none_of(std::span(readings).first(count), is_same)) ++count;
    }
  }
  return std::span(readings).first(count);
}

bool has_dot_segment(std::string_view target) {
  thread_local std::string path;
  path.clear();
  http::append_normal_path(path, target.substr(0, target.find('?')));
  if (!may_be_misread(path)) return false;
  return std::ranges::any_of(readings_of(path), [](const Reading& reading) {
    path = reading.path;
    return http::resolve_dot_segments(path);
  });
}

}  // namespace ringway::route
