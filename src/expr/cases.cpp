#include "expr/cases.hpp"

#include <algorithm>

#include "base/text.hpp"

namespace ringway::expr {
namespace {

std::uint32_t little_endian(std::string_view bytes) {
  std::uint32_t word = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i)
    word |= std::uint32_t{static_cast<unsigned char>(bytes[i])} << (8 * i);
  return word;
}

// With the seed 0.
std::uint32_t murmur2(std::string_view text) {
  constexpr std::uint32_t factor = 0x5BD1E995;
  auto hash = static_cast<std::uint32_t>(text.size());
  for (; text.size() >= 4; text.remove_prefix(4)) {
    const std::uint32_t word = little_endian(text.substr(0, 4)) * factor;
    hash = (hash * factor) ^ ((word ^ (word >> 24)) * factor);
  }
  if (!text.empty()) hash = (hash ^ little_endian(text)) * factor;
  hash = (hash ^ (hash >> 13)) * factor;
  return hash ^ (hash >> 15);
}

// A comma within double quotes separates nothing.
std::string_view take_item(std::string_view& list) {
  std::size_t end = 0;
  for (bool quoted = false; end < list.size() && list[end] != '\n' && (quoted || list[end] != ','); ++end) {
    if (list[end] == '"') quoted = !quoted;
    if (quoted && list[end] == '\\' && end + 1 < list.size() && list[end + 1] != '\n') ++end;
  }
  const std::string_view item = text::trim(list.substr(0, end));
  list.remove_prefix(std::min(end + 1, list.size()));
  return item;
}

}  // namespace

bool Criterion::holds(std::string_view text, std::span<std::string_view> groups) const {
  if (regex) return regex->search(text, groups);
  if (present) return *present != text.empty();
  if (split_below) return murmur2(text) < *split_below;
  if (!in.empty()) {
    const auto address = Ip::parse(text);
    return address && in.contains(*address);
  }
  const auto fold = [&](char letter) {
    return static_cast<unsigned char>(ignore_case ? text::lower(letter) : letter);
  };
  const auto precedes = [&](std::string_view a, std::string_view b) {
    return std::ranges::lexicographical_compare(a, b, {}, fold, fold);
  };
  return is.empty() || std::binary_search(is.begin(), is.end(), text, precedes);
}

bool When::holds(const Subject& request) const {
  thread_local std::string text;
  text.clear();
  if (!of_any_item) {
    subject.append(text, request);
    return criterion.holds(text);
  }
  if (!request.append(text, *subject.only_source())) return false;
  for (std::string_view rest = text += '\n'; !rest.empty();) {
    if (criterion.holds(take_item(rest))) return true;
  }
  return false;
}

}  // namespace ringway::expr
