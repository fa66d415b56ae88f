#include "expr/source.hpp"

#include <array>
#include <stdexcept>

#include <fmt/core.h>

#include "base/formats.hpp"
#include "base/text.hpp"

namespace ringway::expr {
namespace {

using Kind = Source::Kind;

// In the order of Kind.
constexpr std::array<std::string_view, static_cast<std::size_t>(Kind::routed_path)> kind_names{
    "uri",           "path",        "decoded_path",
    "path_segment",  "query",       "raw_query",
    "method",        "scheme",      "host",
    "authority",     "header",      "cookie",
    "request_id",    "sni",         "client_cert",
    "client_ip",     "client_port", "flow",
    "server_ip",     "server_port", "binary_client_ip",
    "forwarded_for", "headers",     "query_suffix",
    "nginx_uri",     "nginx_arg",   "nginx_cookie",
    "auth",          "json",        "form",
    "prompt",        "target",      "target_path"};

// RFC 6901, without the pointer to the whole document.
bool is_json_pointer(std::string_view text) {
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '~' && text.substr(i, 2) != "~0" && text.substr(i, 2) != "~1") return false;
  }
  return text.starts_with('/');
}

}  // namespace

Source Source::parse(std::string_view text) {
  const bool has_argument = text::is_one_of(':', text);
  const std::string_view word = text::trim(text::take_until(text, ':'));
  const std::string_view argument = text::trim(text);
  if (word.starts_with('$')) {
    throw std::invalid_argument(fmt::format(
        "{} is nginx's; write a source such as uri, client_ip, header:NAME, cookie:NAME or query:NAME",
        word));
  }
  Source source{static_cast<Kind>(choose(word, kind_names))};
  const auto take_name = [&](bool valid) {
    if (!valid) throw std::invalid_argument(fmt::format("{0} needs one name, as in {0}:user", word));
    source.name = argument;
  };
  switch (source.kind) {
    case Kind::path_segment:
      source.segment = text::to_number<std::size_t>(argument).value_or(0);
      if (source.segment == 0)
        throw std::invalid_argument("path_segment needs a number from 1, as in path_segment:2");
      break;
    case Kind::header:
    case Kind::headers:
    case Kind::cookie:
    case Kind::nginx_arg:
    case Kind::nginx_cookie:
      take_name(text::is_token(argument));
      break;
    case Kind::auth:
      take_name(text::is_token(argument));
      source.name = text::lower(argument);
      break;
    case Kind::json:
      if (!is_json_pointer(argument))
        throw std::invalid_argument("json needs a pointer, as in json:/user/id; write ~0 for ~ and ~1 for /");
      source.name = argument;
      break;
    case Kind::prompt:
      source.segment = has_argument ? text::to_number<std::size_t>(argument).value_or(0) : 0;
      if (has_argument && source.segment == 0)
        throw std::invalid_argument("prompt takes nothing after it, or a number of bytes, as in prompt:4096");
      break;
    case Kind::form:
    case Kind::query:
      take_name(!argument.empty());
      break;
    case Kind::raw_query:
      take_name(!has_argument || !argument.empty());
      break;
    case Kind::client_cert:
      if (has_argument && !text::iequals(argument, "fingerprint"))
        throw std::invalid_argument("write client_cert for the subject, or client_cert:fingerprint");
      source.name = text::lower(argument);
      break;
    default:
      if (has_argument) throw std::invalid_argument(fmt::format("{} takes nothing after it", word));
  }
  return source;
}

std::string Source::text() const {
  std::string out(kind_names[static_cast<std::size_t>(kind == Kind::routed_path ? Kind::path : kind)]);
  if (!name.empty()) out += ':' + name;
  if (segment != 0) out += ':' + std::to_string(segment);
  return out;
}

bool Source::operator==(const Source& other) const {
  const bool same_name =
      kind == Kind::header || kind == Kind::headers ? text::iequals(name, other.name) : name == other.name;
  return kind == other.kind && same_name && segment == other.segment;
}

Joined parse_joined(std::string_view text) {
  if (text::trim(text).ends_with('+')) throw std::invalid_argument("a source must follow the +");
  Joined sources{Source::parse(text::take_until(text, '+'))};
  while (!text.empty()) sources.push_back(Source::parse(text::take_until(text, '+')));
  return sources;
}

std::string joined_text(const Joined& sources) {
  std::string out;
  for (const Source& source : sources) out += (out.empty() ? "" : " + ") + source.text();
  return out;
}

}  // namespace ringway::expr
