// The pieces of RESP: reading a type and a number, and writing values.
#pragma once

#include <array>
#include <charconv>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/text.hpp"

namespace ringway::kv::redis {

/// A line such as "$5".
struct Header {
  std::int64_t number = 0;
  std::size_t size = 0;  // 0 unless it is whole and well-formed
  bool is_malformed = false;
};

/// `bytes` begin with the type. It is as strict as Redis, which would hang up on a shared connection.
inline Header read_header(std::string_view bytes) {
  constexpr std::size_t most_digits = 12;
  const bool negative = bytes.size() > 1 && bytes[1] == '-';
  const std::size_t first = negative ? 2 : 1;
  std::size_t at = first;
  std::int64_t number = 0;
  for (; at < bytes.size() && at < first + most_digits && text::is_digit(bytes[at]); ++at)
    number = number * 10 + (bytes[at] - '0');
  if (at == bytes.size()) return {};
  if (at == first || bytes[at] != '\r' || (bytes[first] == '0' && at > 2)) return {.is_malformed = true};
  if (at + 1 == bytes.size()) return {};
  if (bytes[at + 1] != '\n') return {.is_malformed = true};
  return {negative ? -number : number, at + 2};
}

inline void append_header(std::string& out, char type, std::int64_t number) {
  std::array<char, 24> line{type};
  char* end = std::to_chars(&line[1], &line[22], number).ptr;
  *end++ = '\r';
  *end++ = '\n';
  out.append(line.data(), static_cast<std::size_t>(end - line.data()));
}

inline void append_bulk(std::string& out, std::string_view bytes) {
  append_header(out, '$', std::ssize(bytes));
  (out += bytes) += "\r\n";
}

/// An array of strings, which is also the form of a command.
template <class Strings>
void append_list(std::string& out, const Strings& strings) {
  append_header(out, '*', std::ssize(strings));
  for (const std::string_view bytes : strings) append_bulk(out, bytes);
}

}  // namespace ringway::kv::redis
