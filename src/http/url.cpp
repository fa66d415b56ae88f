#include "http/url.hpp"

#include "base/text.hpp"

namespace ringway::http {
namespace {

// The byte that `text` starts by escaping, if it does.
std::optional<unsigned char> leading_escape(std::string_view text) {
  if (text.size() < 3 || text.front() != '%') return std::nullopt;
  return text::to_number<unsigned char>(text.substr(1, 2), 16);
}

bool decodes_to(std::string_view encoded, std::string_view name) {
  thread_local std::string plain;
  plain.clear();
  append_decoded(plain, encoded, true);
  return plain == name;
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

bool is_authority(std::string_view host) {
  const bool bracketed = host.starts_with('[');
  const std::size_t end = std::min(host.find(bracketed ? ']' : ':'), host.size());
  if (bracketed && end == host.size()) return false;
  const std::string_view name = bracketed ? host.substr(1, end - 1) : host.substr(0, end);
  const std::string_view port = host.substr(bracketed ? end + 1 : end);
  const auto allowed = [](char letter) {
    return text::is_alnum(letter) || letter == '.' || text::is_one_of(letter, "-_~%!$&'()*+;=:");
  };
  return std::ranges::all_of(name, allowed) &&
         (port.empty() || (port.front() == ':' && std::ranges::all_of(port.substr(1), text::is_digit)));
}

std::optional<std::string_view> find_parameter(std::string_view query, std::string_view name) {
  while (!query.empty()) {
    std::string_view value = text::take_until(query, '&');
    const std::string_view written = text::take_until(value, '=');
    const bool plain = written.find_first_of("%+") == std::string_view::npos;
    if (written == name || (!plain && decodes_to(written, name))) return value;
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
  const auto may_change = [](char letter) { return letter == '%' || (letter & 0x80) != 0; };
  while (true) {
    const auto plain = static_cast<std::size_t>(std::ranges::find_if(path, may_change) - path.begin());
    out += path.substr(0, plain);
    path.remove_prefix(plain);
    if (path.empty()) return;
    const auto escaped = leading_escape(path);
    const auto letter = static_cast<char>(escaped.value_or(path.front()));
    path.remove_prefix(escaped ? 3 : 1);
    // A stray % is escaped too, or "%%36%31" would become a new escape, "%61".
    if (text::is_unreserved(letter)) {
      out += letter;
    } else {
      text::append_escape(out, letter);
    }
  }
}

void merge_slashes(std::string& path) {
  path.erase(std::unique(path.begin(), path.end(), [](char a, char b) { return a == '/' && b == '/'; }),
             path.end());
}

bool resolve_dot_segments(std::string& path) {
  if (path.find("/.") == std::string::npos) return false;
  // What is kept never overtakes what is still to be read.
  std::size_t kept = 1;
  for (std::string_view rest = std::string_view(path).substr(1); !rest.empty();) {
    const std::size_t slash = text::is_one_of('/', rest) ? 1 : 0;
    const std::string_view segment = text::take_until(rest, '/');
    if (segment == "..") {
      if (kept > 1) kept = path.rfind('/', kept - 2) + 1;
    } else if (segment != ".") {
      std::string::traits_type::move(&path[kept], segment.data(), segment.size() + slash);
      kept += segment.size() + slash;
    }
  }
  const bool changed = kept < path.size();
  path.resize(kept);
  return changed;
}

void assign_routed_path(std::string& out, std::string_view path) {
  out.clear();
  append_normal_path(out, path);
  merge_slashes(out);
  resolve_dot_segments(out);
}

}  // namespace ringway::http
