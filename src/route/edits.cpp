#include "route/edits.hpp"

#include <algorithm>
#include <array>

#include "base/text.hpp"
#include "http/url.hpp"
#include "route/readings.hpp"

namespace ringway::route {
namespace {

using expr::Written;

bool is_host(std::string_view name) {
  return text::iequals(name, "Host");
}

Written append_field(std::string& out, std::string_view name, const expr::Value& value,
                     const Request& request) {
  if (text::iequals(name, "Location")) return expr::append_location(out, value, request);
  const Written written = expr::append_field_value(out, value, request);
  const bool is_bad_host =
      written == Written::done && is_host(name) && (out.empty() || !http::is_authority(out));
  return is_bad_host ? Written::unfit : written;
}

// With its question mark.
std::string_view query_part(const http::Head& request) {
  return std::string_view(request.target).substr(request.path().size());
}

}  // namespace

bool evaluate_fields(http::Fields& values, const config::HeaderEdits& edits, const Request& request) {
  thread_local std::string text;
  values.clear();
  for (const config::FieldValues* fields : {&edits.set, &edits.add}) {
    for (const auto& [name, value] : *fields) {
      if (const auto constant = value.constant()) {
        values.add(name, *constant);
        continue;
      }
      text.clear();
      const Written written = append_field(text, name, value, request);
      if (written == Written::unfit) return false;
      if (written == Written::done) values.add(name, text);
    }
  }
  return true;
}

void apply_edits(http::Fields& fields, const config::HeaderEdits& edits, const http::Fields& values) {
  for (const std::string& name : edits.remove) fields.remove(name);
  for (const auto& field : edits.set) {
    if (!is_host(field.first) || values.has(http::Name::host)) fields.remove(field.first);
  }
  for (std::size_t i = 0; i < values.size(); ++i) {
    const auto [id, name, value] = values[i];
    fields.add(id, name, value);
  }
}

void evaluate_locations(http::Fields& values, const config::FieldValues& starts, const Request& request) {
  thread_local std::string text;
  values.clear();
  for (const auto& [start, value] : starts) {
    text.clear();
    if (expr::append_field_value(text, value, request) == Written::done) values.add(start, text);
  }
}

std::optional<std::string> rewritten_location(std::string_view location, const http::Fields& values) {
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (location.starts_with(values[i].name))
      return std::string(values[i].value).append(location.substr(values[i].name.size()));
  }
  return std::nullopt;
}

void make_absolute(std::string& location, std::string_view authority, const Request& request, bool secure) {
  if (!location.starts_with('/') || authority.empty()) return;
  std::string start = secure ? "https://" : "http://";
  start += text::lower(
      authority.substr(0, authority.find(':', authority.starts_with('[') ? authority.find(']') : 0)));
  if (start.ends_with('.')) start.pop_back();
  const std::uint16_t port = request.endpoints.known() ? request.endpoints.local.port : 0;
  if (port != 0 && port != (secure ? 443 : 80)) start += ':' + std::to_string(port);
  location.insert(0, start);
}

bool is_success(int status) {
  return std::ranges::count(std::array{200, 201, 204, 206, 301, 302, 303, 304, 307, 308}, status) > 0;
}

void assign_stripped_target(std::string& out, const http::Head& request, std::string_view prefix) {
  if (!request.target.starts_with('/')) {
    out = request.target;
    return;
  }
  http::assign_routed_path(out, prefix);
  auto segments = std::ranges::count(out, '/') - (out.ends_with('/') ? 1 : 0);

  // Dot segments could otherwise climb out of what is left.
  out.clear();
  http::append_normal_path(out, request.path());
  http::merge_slashes(out);
  if (!http::resolve_dot_segments(out)) out = request.path();
  for (; segments > 0; --segments) out.erase(0, out.find('/', out.find_first_not_of('/')));
  out.append(out.empty() ? "/" : "").append(query_part(request));
}

Written assign_rewritten_target(std::string& out, const expr::Value& rewrite, const Request& request) {
  out.clear();
  if (!request.head->target.starts_with('/')) return Written::missing;
  const Written written = expr::append_target(out, rewrite, request);
  if (written != Written::done) return written;
  if (!rewrite.constant() && has_dot_segment(out)) return Written::unfit;
  const std::size_t query = out.find('?');
  if (query == std::string::npos) out += query_part(*request.head);
  if (query == out.size() - 1) out.pop_back();
  return Written::done;
}

Written assign_location(std::string& out, const config::Redirect& redirect, const Request& request,
                        bool secure) {
  out.clear();
  if (redirect.location) return expr::append_location(out, *redirect.location, request);
  const http::Head& head = *request.head;
  const std::string_view own_scheme = request.https || secure ? "https" : "http";
  const std::string_view scheme = redirect.scheme ? *redirect.scheme : own_scheme;
  // The old port would be wrong under another scheme.
  const std::string_view own_host =
      scheme == own_scheme ? head.fields.find(http::Name::host).value_or("") : head.host_name();
  out.append(scheme).append("://").append(redirect.host ? *redirect.host : own_host);
  if (redirect.path) {
    out.append(*redirect.path).append(text::is_one_of('?', *redirect.path) ? "" : query_part(head));
  } else {
    out += head.target.starts_with('/') ? std::string_view(head.target) : "/";
  }
  return Written::done;
}

}  // namespace ringway::route
