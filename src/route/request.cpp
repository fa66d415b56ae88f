#include "route/request.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "http/url.hpp"
#include "route/body/body_keys.hpp"

namespace ringway::route {
namespace {

using Kind = expr::Source::Kind;

std::string_view path_segment(std::string_view path, std::size_t nth) {
  while (!path.empty()) {
    const std::string_view segment = text::take_until(path, '/');
    if (!segment.empty() && --nth == 0) return segment;
  }
  return {};
}

bool add(std::string& out, std::optional<std::string_view> text) {
  if (text) out += *text;
  return text.has_value();
}

std::string_view routed_path(std::string_view path) {
  thread_local std::string routed;
  http::assign_routed_path(routed, path);
  return routed;
}

std::string_view decoded_path(std::string_view path) {
  thread_local std::string decoded;
  decoded.clear();
  http::append_decoded(decoded, path, false);
  http::merge_slashes(decoded);
  http::resolve_dot_segments(decoded);
  return decoded;
}

void append_origin(std::string& out, const http::Head& head) {
  if (head.target_scheme.empty()) return;
  std::string_view authority = head.fields.find(http::Name::host).value_or("");
  const std::string_view usual_port = head.target_scheme == "https" ? ":443" : ":80";
  if (authority.ends_with(usual_port)) authority.remove_suffix(usual_port.size());
  out.append(head.target_scheme).append("://").append(authority);
}

// The value of the first NAME= in any case. Items without = do not count.
std::optional<std::string_view> find_in_any_case(std::string_view items, char separator,
                                                 std::string_view name) {
  while (!items.empty()) {
    const std::string_view item = text::trim(text::take_until(items, separator));
    const std::size_t equals = item.find('=');
    if (equals != std::string_view::npos && text::iequals(text::trim(item.substr(0, equals)), name))
      return text::trim(item.substr(equals + 1));
  }
  return std::nullopt;
}

std::optional<std::string_view> nginx_cookie(const http::Fields& fields, std::string_view name) {
  std::optional<std::string_view> found;
  fields.for_each(http::Name::cookie, [&](std::string_view cookies) {
    if (!found) found = find_in_any_case(cookies, ';', name);
  });
  return found;
}

bool append_every_field(std::string& out, const http::Fields& fields, std::string_view name) {
  bool found = false;
  for (std::size_t i = 0; i < fields.size(); ++i) {
    if (text::iequals(fields[i].name, name))
      found = add(out.append(found ? "\n" : ""), text::trim(fields[i].value));
  }
  return found;
}

bool append_forwarded_for(std::string& out, const Request& request) {
  request.head->fields.for_each(http::Name::x_forwarded_for, [&](std::string_view line) {
    if (!line.empty()) out.append(line).append(", ");
  });
  return add(out, request.client_ip.empty() ? "unix:" : request.client_ip);
}

bool append_from_head(std::string& out, const expr::Source& source, const Request& request) {
  const http::Head& head = *request.head;
  switch (source.kind) {
    case Kind::uri:
      return add(out, head.target);
    case Kind::path:
      return add(out, head.path());
    case Kind::target:
    case Kind::target_path:
      append_origin(out, head);
      return add(out, source.kind == Kind::target ? head.target : head.path());
    case Kind::routed_path:
      return add(out, routed_path(head.path()));
    case Kind::decoded_path:
    case Kind::nginx_uri:
      return add(out, decoded_path(head.path()));
    case Kind::path_segment:
      return add(out, path_segment(head.path(), source.segment));
    case Kind::query: {
      const auto value = http::find_parameter(head.query(), source.name);
      if (value) http::append_decoded(out, *value, true);
      return value.has_value();
    }
    case Kind::raw_query:
      return add(out, source.name.empty() ? head.query() : http::find_parameter(head.query(), source.name));
    case Kind::query_suffix:
      return !head.query().empty() && add(out += '?', head.query());
    case Kind::nginx_arg:
      return add(out, find_in_any_case(head.query(), '&', source.name));
    case Kind::nginx_cookie:
      return add(out, nginx_cookie(head.fields, source.name));
    case Kind::forwarded_for:
      return append_forwarded_for(out, request);
    case Kind::method:
      return add(out, head.method);
    case Kind::scheme:
      return add(out, request.https ? "https" : "http");
    case Kind::host:
      for (const char letter : head.host_name()) out += text::lower(letter);
      return true;
    case Kind::authority:
      return add(out, head.fields.find(http::Name::host));
    case Kind::headers:
      if (text::iequals(source.name, "Upgrade")) return !head.upgrade.empty() && add(out, head.upgrade);
      return append_every_field(out, head.fields, source.name);
    case Kind::header: {
      // The parser keeps this one apart from the fields.
      if (!head.upgrade.empty() && text::iequals(source.name, "Upgrade")) return add(out, head.upgrade);
      const auto value = head.fields.find(source.name);
      return value && add(out, text::trim(*value));
    }
    case Kind::cookie:
      return add(out, http::find_cookie(head.fields, source.name));
    default: {
      const auto sent = request.sent_id();
      return add(out, sent ? *sent : request.new_id.text());
    }
  }
}

}  // namespace

std::string_view Token::text() const {
  if (!is_made()) {
    thread_local std::string made;
    made.clear();
    make_(made);
    size_ = static_cast<std::uint8_t>(made.copy(letters_.data(), letters_.size()));
  }
  return {letters_.data(), size_};
}

bool Request::append(std::string& out, const expr::Source& source) const {
  switch (source.kind) {
    case Kind::sni:
      return add(out, server_name);
    case Kind::client_cert:
      return certificate != nullptr &&
             add(out, source.name.empty() ? certificate->subject : certificate->fingerprint);
    case Kind::client_ip:
      return add(out, client_ip);
    case Kind::client_port:
      // Behind a proxy that speaks HTTP, the port would be that proxy's.
      return endpoints.known() && !forwarded_client && add(out, std::to_string(endpoints.client.port));
    case Kind::binary_client_ip:
      return client() && add(out, client()->packed());
    case Kind::server_ip:
      return endpoints.known() && add(out, endpoints.local.ip.text());
    case Kind::server_port:
      return endpoints.known() && add(out, std::to_string(endpoints.local.port));
    case Kind::flow:
      if (!endpoints.known()) return false;
      endpoints.client.append_to(out);
      endpoints.local.append_to(out += '>');
      return true;
    case Kind::auth:
      return identity != nullptr && add(out, identity->find(source.name));
    case Kind::json:
    case Kind::form:
    case Kind::prompt:
      return body != nullptr && body->append(out, source);
    default:
      return head != nullptr && append_from_head(out, source, *this);
  }
}

std::optional<Ip> Request::client() const {
  return forwarded_client || !endpoints.known() ? forwarded_client : endpoints.client.ip;
}

std::optional<std::string_view> Request::sent_id() const {
  constexpr std::size_t longest = 128;
  const std::string_view given = head->fields.find("X-Request-Id").value_or("");
  const auto visible = [](char letter) { return letter > ' ' && letter <= '~'; };
  if (given.empty() || given.size() > longest || !std::ranges::all_of(given, visible)) return std::nullopt;
  return given;
}

std::string client_text(const net::Endpoints& endpoints) {
  return endpoints.known() ? endpoints.client.ip.text() : "";
}

}  // namespace ringway::route
