#include "route/route_table.hpp"

#include <algorithm>

#include "base/text.hpp"

namespace ringway::route {
namespace {

// Some proxies add a port.
std::optional<Ip> parse_hop(std::string_view hop) {
  if (hop.starts_with('[')) return Ip::parse(hop.substr(1, hop.find(']') - 1));
  return Ip::parse(std::ranges::count(hop, ':') == 1 ? hop.substr(0, hop.find(':')) : hop);
}

bool asks_about_sni(const config::Match& match) {
  return std::ranges::any_of(
      match.when, [](const expr::When& when) { return when.subject.uses(expr::Source::Kind::sni); });
}

bool reads_sni(const KeyReader& key) {
  return std::ranges::any_of(key.rule(),
                             [](const expr::Value& value) { return value.uses(expr::Source::Kind::sni); });
}

}  // namespace

RouteTable::RouteTable(const config::Listener& listener, const config::Pools& pools)
    : listener_(listener), router_(listener), trusted_(listener.trusted_proxies) {
  std::size_t outlets = 0;
  for (const config::Route& route : listener.routes)
    outlets += plans_.emplace_back(&route, listener, pools, outlets).outlets().size();
  plans_.emplace_back(nullptr, listener, pools, outlets);

  reads_server_name_ =
      std::ranges::any_of(matchers(), &Matcher::reads_host) ||
      std::ranges::any_of(matchers(),
                          [](const Matcher& matcher) { return matcher.has_match(asks_about_sni); }) ||
      std::ranges::any_of(plans_, [](const RoutePlan& plan) {
        return reads_sni(plan.split_key()) || std::ranges::any_of(plan.outlets(), reads_sni, &Outlet::key);
      });
}

bool RouteTable::trusts(const Ip& peer) const {
  const bool is_local = listener_.listen.kind == Address::Kind::path && peer == Ip{};
  return trusted_.contains(is_local ? Ip::from_v4("\x7F\0\0\x01") : peer);
}

void RouteTable::believe_forwarded_fields(Request& request, std::string& storage) const {
  const http::Fields& fields = request.head->fields;
  const std::optional<std::string>& named = listener_.habits.client_header;
  if (named == "") return;
  // Where each proxy adds its own, the first is the client's.
  if (auto schemes = fields.find(http::Name::x_forwarded_proto))
    request.https = text::iequals(text::trim(text::take_until(*schemes, ',')), "https");

  // The client is the last address that is not a trusted proxy's.
  const bool has_own_field = named && !text::iequals(*named, "X-Forwarded-For");
  std::string_view rest =
      has_own_field ? fields.find(*named).value_or("") : std::string_view(forwarded_for(fields));
  while (!rest.empty()) {
    const std::size_t comma = rest.rfind(',');
    const auto hop = parse_hop(text::trim(rest.substr(comma + 1)));
    if (!hop) break;
    request.forwarded_client = hop;
    if (named || !trusts(*hop)) break;
    rest = rest.substr(0, comma == std::string_view::npos ? 0 : comma);
  }
  if (!request.forwarded_client) return;
  storage.clear();
  request.forwarded_client->append_to(storage);
  request.client_ip = storage;
}

std::string& forwarded_for(const http::Fields& fields) {
  thread_local std::string list;
  list.clear();
  fields.for_each(http::Name::x_forwarded_for, [&](std::string_view line) {
    if (!line.empty()) list.append(list.empty() ? "" : ", ").append(line);
  });
  return list;
}

}  // namespace ringway::route
