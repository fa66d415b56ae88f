#include "base/text.hpp"

#include <cstdint>

#include <fmt/core.h>

namespace ringway::text {
namespace {

unsigned byte_at(std::string_view text, std::size_t i) {
  return i < text.size() ? static_cast<unsigned char>(text[i]) : 0;
}

// U+0080 to U+009F, which some terminals obey.
bool starts_with_wide_control(std::string_view text) {
  return byte_at(text, 0) == 0xC2 && byte_at(text, 1) >= 0x80 && byte_at(text, 1) < 0xA0;
}

void append_utf8(std::string& out, std::uint32_t code) {
  if (code < 0x80) {
    out += static_cast<char>(code);
    return;
  }
  int following = 1;
  if (code >= 0x800) following = code < 0x10000 ? 2 : 3;
  out += static_cast<char>((0xFF80 >> following) | (code >> (6 * following)));
  while (following-- > 0) out += static_cast<char>(0x80 | ((code >> (6 * following)) & 0x3F));
}

std::string from_utf16(std::string_view bytes) {
  const bool big_endian = byte_at(bytes, 0) == 0xFE || byte_at(bytes, 0) == 0;
  const auto unit = [&](std::size_t i) {
    return big_endian ? byte_at(bytes, i) << 8 | byte_at(bytes, i + 1)
                      : byte_at(bytes, i + 1) << 8 | byte_at(bytes, i);
  };
  std::string out;
  for (std::size_t i = 0; i + 1 < bytes.size(); i += 2) {
    std::uint32_t code = unit(i);
    if ((code & 0xFC00) == 0xD800 && (unit(i + 2) & 0xFC00) == 0xDC00) {
      i += 2;
      code = 0x10000 + ((code & 0x3FF) << 10 | (unit(i) & 0x3FF));
    }
    append_utf8(out, code);
  }
  return out;
}

}  // namespace

std::size_t utf8_length(std::string_view text) {
  const unsigned lead = byte_at(text, 0);
  if (lead < 0x80) return text.empty() ? 0 : 1;
  if (lead < 0xC2 || lead > 0xF4) return 0;
  const std::size_t length = 2 + (lead >= 0xE0 ? 1 : 0) + (lead >= 0xF0 ? 1 : 0);
  for (std::size_t i = 1; i < length; ++i) {
    if ((byte_at(text, i) & 0xC0) != 0x80) return 0;
  }
  const unsigned second = byte_at(text, 1);
  const bool overlong = (lead == 0xE0 && second < 0xA0) || (lead == 0xF0 && second < 0x90);
  const bool unassignable = (lead == 0xED && second > 0x9F) || (lead == 0xF4 && second > 0x8F);
  return overlong || unassignable ? 0 : length;
}

bool is_utf8(std::string_view text) {
  while (const std::size_t length = utf8_length(text)) text.remove_prefix(length);
  return text.empty();
}

std::string printable(std::string_view text) {
  std::string out;
  while (!text.empty()) {
    const bool is_plain = !is_control(text.front()) && !starts_with_wide_control(text);
    const std::size_t length = is_plain ? utf8_length(text) : 0;
    out += length == 0 ? fmt::format("\\x{:02x}", byte_at(text, 0)) : std::string(text.substr(0, length));
    text.remove_prefix(std::max<std::size_t>(length, 1));
  }
  return out;
}

void append_json(std::string& out, std::string_view text) {
  out += '"';
  while (!text.empty()) {
    const auto plain = [](char letter) {
      return letter >= ' ' && letter <= '~' && letter != '"' && letter != '\\';
    };
    auto length = static_cast<std::size_t>(std::ranges::find_if_not(text, plain) - text.begin());
    if (starts_with_wide_control(text)) text.remove_prefix(1);  // its second byte is its number
    if (length == 0 && byte_at(text, 0) >= 0x80) length = utf8_length(text);
    if (length > 0) {
      out += text.substr(0, length);
    } else if (is_one_of(text.front(), "\"\\")) {
      out += {'\\', text.front()};
    } else {
      out += fmt::format("\\u{:04x}", byte_at(text, 0));
    }
    text.remove_prefix(std::max<std::size_t>(length, 1));
  }
  out += '"';
}

bool is_utf16(std::string_view start) {
  if (start.starts_with("\xFF\xFE") || start.starts_with("\xFE\xFF")) return true;
  return start.size() >= 2 && (start[0] == '\0') != (start[1] == '\0');
}

std::string decode(std::string bytes) {
  if (is_utf16(bytes)) bytes = from_utf16(bytes);
  if (bytes.starts_with("\xEF\xBB\xBF")) bytes.erase(0, 3);
  return bytes;
}

}  // namespace ringway::text
