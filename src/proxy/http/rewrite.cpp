#include "proxy/http/rewrite.hpp"

#include <fmt/core.h>

#include "base/text.hpp"
#include "net/random.hpp"

namespace ringway::proxy {
namespace {

using http::Name;

// All its lines as one list. Valid until the next call.
std::string& forwarded_for(const http::Fields& fields) {
  thread_local std::string list;
  list.clear();
  fields.for_each(Name::x_forwarded_for, [&](std::string_view line) {
    if (!line.empty()) list.append(list.empty() ? "" : ", ").append(line);
  });
  return list;
}

// Some proxies add a port.
std::optional<Ip> parse_hop(std::string_view hop) {
  if (hop.starts_with('[')) return Ip::parse(hop.substr(1, hop.find(']') - 1));
  return Ip::parse(std::ranges::count(hop, ':') == 1 ? hop.substr(0, hop.find(':')) : hop);
}

}  // namespace

std::optional<Ip> forwarded_client(const http::Fields& fields, const ListenerPlan& listener) {
  std::optional<Ip> client;
  for (std::string_view rest = forwarded_for(fields); !rest.empty();) {
    const std::size_t comma = rest.rfind(',');
    const auto hop = parse_hop(text::trim(rest.substr(comma + 1)));
    if (!hop) break;
    client = hop;
    if (!listener.trusts(*hop)) break;
    rest = rest.substr(0, comma == std::string_view::npos ? 0 : comma);
  }
  return client;
}

void add_forwarded_fields(http::Fields& fields, const Client& client, std::string_view peer, bool trusted) {
  if (!trusted) {
    for (const Name claim : {Name::x_forwarded_for, Name::x_forwarded_proto, Name::x_forwarded_host})
      fields.remove(claim);
  }
  std::string& text = forwarded_for(fields);
  if (!peer.empty()) text.append(text.empty() ? "" : ", ").append(peer);
  fields.remove(Name::x_forwarded_for);
  if (!text.empty()) fields.add(Name::x_forwarded_for, "X-Forwarded-For", text);
  if (!fields.has(Name::x_forwarded_proto))
    fields.add(Name::x_forwarded_proto, "X-Forwarded-Proto", client.secure ? "https" : "http");

  text = fields.find(Name::host).value_or("");
  if (text.empty()) {
    // HTTP/1.0 needs no Host, but the backend is spoken to in a version that does.
    fields.set("Host", client.endpoints.known() ? client.endpoints.local.text() : "localhost");
  } else if (!fields.has(Name::x_forwarded_host)) {
    fields.add(Name::x_forwarded_host, "X-Forwarded-Host", text);
  }
}

void ensure_request_id(http::Fields& fields) {
  constexpr std::size_t longest = 128;
  const std::string_view given = fields.find("X-Request-Id").value_or("");
  const auto visible = [](char letter) { return letter > ' ' && letter <= '~'; };
  if (!given.empty() && given.size() <= longest && std::ranges::all_of(given, visible)) return;
  thread_local std::string id;
  id.clear();
  net::append_random_token(id);
  fields.set("X-Request-Id", id);
}

void apply_edits(http::Fields& fields, const config::HeaderEdits& edits) {
  for (const std::string& name : edits.remove) fields.remove(name);
  for (const auto& [name, value] : edits.set) fields.set(name, value);
}

http::Answer redirect_answer(const config::Redirect& redirect, const http::Head& request, bool secure) {
  const std::string_view own_scheme =
      request.fields.find(Name::x_forwarded_proto) == "https" || secure ? "https" : "http";
  const std::string scheme = redirect.scheme.value_or(std::string(own_scheme));
  // The old port would be wrong under another scheme.
  const std::string_view own_host =
      scheme == own_scheme ? request.fields.find(Name::host).value_or("") : request.host_name();
  std::string target = request.target.starts_with('/') ? request.target : "/";
  if (redirect.path) {
    const bool keep_query = !text::is_one_of('?', *redirect.path);
    target = *redirect.path + (keep_query ? request.target.substr(request.path().size()) : "");
  }
  http::Answer answer{http::answer_head(redirect.status, ""), ""};
  answer.head.fields.add(
      "Location", fmt::format("{}://{}{}", scheme, redirect.host.value_or(std::string(own_host)), target));
  return answer;
}

}  // namespace ringway::proxy
