#include "http/url.hpp"

#include "base/text.hpp"

namespace ringway::http {
namespace {

// The byte that `text` starts by escaping, if it does.
std::optional<unsigned char> leading_escape(std::string_view text) {
  if (text.size() < 3 || text.front() != '%') return std::nullopt;
  return text::to_number<unsigned char>(text.substr(1, 2), 16);
}

}  // namespace

void append_decoded(std::string& out, std::string_view encoded, bool plus_is_space) {
  while (!encoded.empty()) {
    const auto escaped = leading_escape(encoded);
    const char plain = plus_is_space && encoded.front() == '+' ? ' ' : encoded.front();
    out += escaped ? static_cast<char>(*escaped) : plain;
    encoded.remove_prefix(escaped ? 3 : 1);
  }
}

std::string decoded(std::string_view encoded, bool plus_is_space) {
  std::string out;
  append_decoded(out, encoded, plus_is_space);
  return out;
}

std::optional<std::string_view> find_parameter(std::string_view query, std::string_view name) {
  while (!query.empty()) {
    std::string_view value = text::take_until(query, '&');
    const std::string_view written = text::take_until(value, '=');
    const bool plain = written.find_first_of("%+") == std::string_view::npos;
    if (written == name || (!plain && decoded(written, true) == name)) return value;
  }
  return std::nullopt;
}

std::optional<std::string_view> find_cookie(const Fields& fields, std::string_view name) {
  std::optional<std::string_view> found;
  fields.for_each(Name::cookie, [&](std::string_view cookies) {
    while (!found && !cookies.empty()) {
      std::string_view value = text::take_until(cookies, ';');
      if (text::trim(text::take_until(value, '=')) == name) found = text::trim(value);
    }
  });
  return found;
}

void append_normal_path(std::string& out, std::string_view path) {
  constexpr std::string_view digits = "0123456789ABCDEF";
  while (!path.empty()) {
    const auto escaped = leading_escape(path);
    const unsigned char byte = escaped.value_or(path.front());
    const auto letter = static_cast<char>(byte);
    path.remove_prefix(escaped ? 3 : 1);
    if (byte >= 0x80 || (escaped && !text::is_alnum(letter) && !text::is_one_of(letter, "-._~"))) {
      out += {'%', digits[byte >> 4], digits[byte & 15]};
    } else {
      out += letter;
    }
  }
}

void merge_slashes(std::string& path) {
  path.erase(std::unique(path.begin(), path.end(), [](char a, char b) { return a == '/' && b == '/'; }),
             path.end());
}

std::string without_dot_segments(std::string_view path) {
  std::string resolved = "/";
  for (std::string_view rest = path.substr(1); !rest.empty();) {
    const bool is_folder = text::is_one_of('/', rest);
    const std::string_view segment = text::take_until(rest, '/');
    if (segment == "..") {
      if (resolved.size() > 1) resolved.erase(resolved.rfind('/', resolved.size() - 2) + 1);
    } else if (segment != ".") {
      resolved.append(segment).append(is_folder ? "/" : "");
    }
  }
  return resolved;
}

}  // namespace ringway::http
