#include "http/h1/mend.hpp"

#include "base/text.hpp"

namespace ringway::http {
namespace {

constexpr std::string_view http11 = "HTTP/1.1";

// HTTP/1.2 would be read as HTTP/1.1 (RFC 9110, section 2.5).
std::string_view nearest_version(std::string_view version) {
  const bool later = version.size() == http11.size() && version > http11 && version <= "HTTP/1.9";
  return later ? http11 : version;
}

// A proxy removes the blanks before a response's colon (RFC 9112, section 5.1).
void append_fields(std::string& out, std::string_view lines) {
  while (!lines.empty()) {
    std::string_view line = take_line(lines);
    const std::size_t colon = line.find(':');
    if (colon != std::string_view::npos && !text::is_blank(line.front())) {
      out += text::trim(line.substr(0, colon));
      line.remove_prefix(colon);
    }
    out.append(line).append("\r\n");
  }
}

}  // namespace

std::string_view take_line(std::string_view& lines) {
  const std::string_view line = text::take_until(lines, '\n');
  return line.substr(0, line.size() - (line.ends_with('\r') ? 1 : 0));
}

std::string_view request_version(std::string_view head) {
  std::string_view line = take_line(head);
  const bool has_method = text::is_token(text::take_until(line, ' '));
  const bool has_target = !text::take_until(line, ' ').empty();
  return has_method && has_target && !text::is_one_of(' ', line) ? line : std::string_view();
}

std::string mend_request_head(std::string_view head) {
  std::string out(head);
  if (const std::string_view version = request_version(head); !version.empty())
    out.replace(static_cast<std::size_t>(version.data() - head.data()), version.size(),
                nearest_version(version));
  return out;
}

std::string mend_response_head(std::string_view head) {
  std::string_view line = take_line(head);
  std::string out(nearest_version(text::take_until(line, ' ')));
  line = text::trim(line);
  out.append(" ").append(text::take_until(line, ' '));
  out.append(" ").append(line).append("\r\n");
  append_fields(out, head);
  return out;
}

std::string_view chunk_size_text(std::string_view line) {
  return text::trim(line.substr(0, line.find(';')));
}

std::string mend_chunk_start(std::string_view lines, bool follows_data) {
  std::string out;
  if (follows_data) out.append(take_line(lines)).append("\r\n");
  out.append(chunk_size_text(take_line(lines))).append("\r\n");
  append_fields(out, lines);
  return out;
}

}  // namespace ringway::http
