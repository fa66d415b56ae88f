#include "config/key.hpp"

#include <algorithm>
#include <array>

#include "base/text.hpp"
#include "config/listener.hpp"

namespace ringway::config {
namespace {

using expr::Value;
using Source = expr::Source::Kind;

// Whether the value is present where exactly the sources that `has` are, and any pattern matches.
template <class Has>
bool is_present_with(const Value& value, Has has) {
  if (!value.from.empty()) {
    return std::ranges::any_of(
        value.from, [&](const expr::Joined& sources) { return std::ranges::all_of(sources, has); });
  }
  const std::vector<expr::Source> sources = value.sources();
  return sources.empty() || std::ranges::any_of(sources, has);
}

void add_authenticated(std::vector<std::string>& names, const Stages& stages) {
  if (!stages.auth) return;
  for (const std::string& name :
       !stages.auth->pool ? std::vector<std::string>{"user"} : stages.auth->copy_headers) {
    if (std::ranges::count(names, text::lower(name)) == 0) names.push_back(text::lower(name));
  }
}

}  // namespace

Offer::Offer(const Listener& listener, const Stages& stages)
    : http(listener.protocol == Protocol::http),
      address(listener.listen.kind != Address::Kind::path),
      server_name(listener.protocol == Protocol::tcp || listener.tls),
      client_certificate(listener.tls && listener.tls->client_ca) {
  add_authenticated(authenticated, stages);
}

Offer::Offer(const Listener& listener) : Offer(listener, listener.stages) {
  for (const Route& route : listener.routes) add_authenticated(authenticated, route.stages);
}

Offer Offer::before_login(const Listener& listener) {
  Offer offer(listener, {});
  offer.body = false;
  return offer;
}

bool Offer::has(const Value& value) const {
  return is_present_with(value, [&](const expr::Source& source) {
    if (source.kind == Source::sni) return server_name;
    if (source.kind == Source::client_cert) return client_certificate;
    if (source.is_in_body()) return body;
    if (source.kind == Source::auth) return std::ranges::count(authenticated, source.name) > 0;
    return http || source.is_an_address();
  });
}

bool Offer::has_any(const KeyRule& rule) const {
  return std::ranges::any_of(rule, [&](const Value& value) { return has(value); });
}

bool is_always_present(const Value& value) {
  constexpr std::array always{Source::uri,           Source::path,
                              Source::decoded_path,  Source::method,
                              Source::scheme,        Source::request_id,
                              Source::client_ip,     Source::flow,
                              Source::nginx_uri,     Source::binary_client_ip,
                              Source::forwarded_for, Source::target,
                              Source::target_path};
  return !value.regex && !value.cases && is_present_with(value, [&](const expr::Source& source) {
    return std::ranges::count(always, source.kind) > 0;
  });
}

}  // namespace ringway::config
