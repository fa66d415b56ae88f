#include "http/h1/writer.hpp"

#include <array>
#include <charconv>

#include "http/answer.hpp"

namespace ringway::http {
namespace {

constexpr std::string_view chunked_field = "Transfer-Encoding: chunked\r\n";

std::string& append_number(std::string& out, std::uint64_t number, int base = 10) {
  std::array<char, 20> digits{};
  return out.append(digits.data(),
                    std::to_chars(digits.begin(), digits.end(), number, base).ptr - digits.data());
}

void append_length(std::string& out, std::uint64_t length) {
  append_number(out.append("Content-Length: "), length).append("\r\n");
}

void append_upgrade(std::string& out, const Head& head, bool closing) {
  out.append(closing ? "Connection: Upgrade, close\r\n" : "Connection: Upgrade\r\n");
  out.append("Upgrade: ").append(head.upgrade).append("\r\n");
}

// HTTP/2 can have a length and trailers together. Here only chunks can carry the trailers.
bool needs_chunks(const Head& head) {
  return !head.length || (head.version == Version::http2 && head.fields.has(Name::trailer));
}

}  // namespace

Framing request_framing(const Head& request) {
  if (request.has_body) return needs_chunks(request) ? Framing::chunked : Framing::length;
  return request.length ? Framing::length : Framing::none;
}

Framing response_framing(const Head& response, Version client, bool to_head_request) {
  if (to_head_request || is_bodiless(response.status)) return Framing::none;
  if (!response.has_body) return Framing::length;
  if (client == Version::http10) return response.length ? Framing::length : Framing::until_close;
  return needs_chunks(response) ? Framing::chunked : Framing::length;
}

void append_request(std::string& out, const Head& request) {
  out.append(request.method).append(" ").append(request.target).append(" HTTP/1.1\r\n");
  request.fields.append_to(out);
  const Framing framing = request_framing(request);
  if (framing == Framing::chunked) out += chunked_field;
  if (framing == Framing::length) append_length(out, request.length.value_or(0));
  // An HTTP/2 client need not say that a body is empty, but some HTTP/1 servers insist.
  if (framing == Framing::none && request.version == Version::http2 && !is_idempotent(request.method))
    append_length(out, 0);
  if (!request.upgrade.empty()) {
    append_upgrade(out, request, false);
  } else if (request.accepts_trailers) {
    out += "TE: trailers\r\nConnection: TE\r\n";
  }
  out += "\r\n";
}

void append_response(std::string& out, const Head& response, Framing framing, Version client,
                     bool keep_alive) {
  append_number(out.append("HTTP/1.1 "), static_cast<std::uint64_t>(response.status)) += ' ';
  out.append(response.reason.empty() ? reason_phrase(response.status) : response.reason).append("\r\n");
  response.fields.append_to(out);
  if (framing == Framing::chunked) out += chunked_field;
  if (framing == Framing::length) append_length(out, response.has_body ? response.length.value_or(0) : 0);
  // The answer to HEAD, and a 304, may say how long the body would have been.
  if (framing == Framing::none && response.length && response.status >= 200 && response.status != 204) {
    append_length(out, *response.length);
  }
  if (!response.upgrade.empty() && client != Version::http10) {
    append_upgrade(out, response, response.status != 101 && !keep_alive);
  } else if (response.status >= 200 && !keep_alive) {
    out += "Connection: close\r\n";
  } else if (client == Version::http10) {
    out += "Connection: keep-alive\r\n";
  }
  out += "\r\n";
}

void append_chunk_start(std::string& out, std::size_t size) {
  append_number(out, size, 16).append("\r\n");
}

void append_last_chunk(std::string& out, const Fields& trailers) {
  trailers.append_to(out.append("0\r\n"));
  out += "\r\n";
}

}  // namespace ringway::http
