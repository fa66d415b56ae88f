#include "import/haproxy/syntax/line.hpp"

#include <algorithm>
#include <array>

#include "base/text.hpp"

namespace ringway::import::haproxy {
namespace {

[[noreturn]] void reject_word(std::string_view word, std::string_view wanted, const Place& place) {
  if (word.find("${") != std::string_view::npos) {
    reject(place,
           fmt::format("this is a template that has not been rendered: it has {}; render it first, or put "
                       "the variable in double quotes",
                       word));
  }
  reject(place, fmt::format("\"{}\" is not {}", word, wanted));
}

}  // namespace

const std::string& Line::operator[](std::size_t index) const {
  static const std::string none;
  return index < words.size() ? words[index] : none;
}

std::string Line::name() const {
  const std::string_view families =
      "option timeout stats http-* tcp-* compression stick monitor capture filter no email-alert "
      "external-check";
  std::string name = (*this)[0];
  if (is_listed(name, families) && words.size() > 1) name += ' ' + words[1];
  if (is_listed((*this)[0], "tcp-request tcp-response no") && words.size() > 2 && words[1] != "inspect-delay")
    name += ' ' + words[2];
  return name;
}

void require_variables(const Line& line) {
  if (!line.unset.empty())
    unsupported("the variable {} is not set; set it as it is for HAProxy, or render this template",
                line.unset);
}

bool is_listed(std::string_view word, std::string_view list) {
  while (!list.empty()) {
    const std::string_view entry = text::take_until(list, ' ');
    if (entry.ends_with('*') ? word.starts_with(entry.substr(0, entry.size() - 1)) : word == entry)
      return true;
  }
  return false;
}

std::vector<std::string> split(std::string_view text, char separator) {
  std::vector<std::string> parts;
  while (!text.empty()) parts.emplace_back(text::take_until(text, separator));
  return parts;
}

std::uint32_t to_count(std::string_view word, const Place& place) {
  const auto count = text::to_number<std::uint32_t>(word);
  if (!count) reject_word(word, "a whole number", place);
  return *count;
}

Duration to_time(std::string_view word, const Place& place) {
  using std::chrono::microseconds;
  constexpr std::array<std::pair<std::string_view, microseconds>, 7> units{
      {{"", 1ms}, {"us", 1us}, {"ms", 1ms}, {"s", 1s}, {"m", 1min}, {"h", 1h}, {"d", 24h}}};
  const std::size_t digits = std::min(word.find_first_not_of("0123456789"), word.size());
  const auto count = text::to_number<std::uint32_t>(word.substr(0, digits));
  for (const auto& [name, unit] : units) {
    // Older releases let letters follow the unit, as in 15min.
    if (!count || !(name.empty() ? digits == word.size() : word.substr(digits).starts_with(name))) continue;
    if (*count > 25 * 24h / unit) break;
    return std::chrono::ceil<Duration>(*count * unit);
  }
  reject_word(word, "a time such as 500ms or 30s, of 25 days at most", place);
}

const std::string& Words::next() {
  if (done()) reject(line_.place, fmt::format("{} lacks an argument", line_.name()));
  return line_[at_++];
}

bool Words::take(std::string_view word) {
  if (done() || peek() != word) return false;
  ++at_;
  return true;
}

}  // namespace ringway::import::haproxy
