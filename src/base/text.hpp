// ASCII helpers for configuration and protocol text. None depends on the locale.
#pragma once

#include <algorithm>
#include <charconv>
#include <optional>
#include <string>
#include <string_view>

namespace ringway::text {

constexpr char lower(char letter) {
  return letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter + ('a' - 'A')) : letter;
}

inline std::string lower(std::string_view text) {
  std::string result(text);
  for (char& letter : result) letter = lower(letter);
  return result;
}

constexpr bool iequals(std::string_view a, std::string_view b) {
  return a.size() == b.size() &&
         std::ranges::equal(a, b, [](char x, char y) { return lower(x) == lower(y); });
}

constexpr bool istarts_with(std::string_view text, std::string_view prefix) {
  return iequals(text.substr(0, prefix.size()), prefix);
}

constexpr bool is_blank(char letter) {
  return letter == ' ' || letter == '\t';
}

constexpr bool is_digit(char letter) {
  return letter >= '0' && letter <= '9';
}

constexpr bool is_alnum(char letter) {
  return is_digit(letter) || (lower(letter) >= 'a' && lower(letter) <= 'z');
}

constexpr bool is_control(char letter) {
  return static_cast<unsigned char>(letter) < 0x20 || letter == 0x7F;
}

constexpr bool is_one_of(char letter, std::string_view set) {
  return set.find(letter) != std::string_view::npos;
}

/// A method, a field name or a cookie name (RFC 9110, section 5.6.2).
constexpr bool is_token(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, [](char letter) {
    return is_alnum(letter) || is_one_of(letter, "!#$%&'*+-.^_`|~");
  });
}

constexpr std::string_view trim(std::string_view text) {
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

/// Removes and returns what comes before the first separator, which is dropped.
constexpr std::string_view take_until(std::string_view& rest, char separator) {
  const std::string_view part = rest.substr(0, rest.find(separator));
  rest.remove_prefix(std::min(part.size() + 1, rest.size()));
  return part;
}

/// The whole of `text` as a number. `format` is the base or the floating-point format.
template <class Number>
std::optional<Number> to_number(std::string_view text, auto... format) {
  Number value{};
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(std::to_address(text.begin()), end, value, format...);
  return error == std::errc{} && stop == end ? std::optional(value) : std::nullopt;
}

/// A character that means the same in a URL whether or not it is escaped (RFC 3986, section 2.3).
constexpr bool is_unreserved(char letter) {
  return is_alnum(letter) || letter == '-' || letter == '.' || letter == '_' || letter == '~';
}

/// Appends the byte as %XX.
inline void append_escape(std::string& out, char byte) {
  constexpr std::string_view digits = "0123456789ABCDEF";
  const auto code = static_cast<unsigned char>(byte);
  out += {'%', digits[code >> 4], digits[code & 15]};
}

/// The length of the well-formed UTF-8 character that `text` starts with, or 0.
std::size_t utf8_length(std::string_view text);

bool is_utf8(std::string_view text);

/// With control characters and broken UTF-8 written as \xNN, so that it stays one line of text.
std::string printable(std::string_view text);

/// Appends a JSON string, quotes included. Broken UTF-8 is read as Latin-1.
void append_json(std::string& out, std::string_view text);

/// As UTF-8 without a byte-order mark, from UTF-8 or UTF-16.
std::string decode(std::string bytes);

/// Whether bytes that start like this are UTF-16.
bool is_utf16(std::string_view start);

}  // namespace ringway::text
