#include "route/keys.hpp"

#include "base/text.hpp"
#include "http/url.hpp"
#include "net/random.hpp"

namespace ringway::route {
namespace {

using config::KeySource;
using Kind = KeySource::Kind;

std::string_view path_segment(std::string_view path, std::size_t nth) {
  while (!path.empty()) {
    const std::string_view segment = text::take_until(path, '/');
    if (!segment.empty() && --nth == 0) return segment;
  }
  return {};
}

void append_from_request(std::string& out, const KeySource& source, const http::Head& request) {
  switch (source.kind) {
    case Kind::uri:
      out += request.target;
      break;
    case Kind::path:
      out += request.path();
      break;
    case Kind::path_segment:
      out += path_segment(request.path(), source.segment);
      break;
    case Kind::header:
      out += text::trim(request.fields.find(source.name).value_or(""));
      break;
    case Kind::cookie:
      out += http::find_cookie(request.fields, source.name).value_or("");
      break;
    case Kind::query:
      http::append_decoded(out, http::find_parameter(request.query(), source.name).value_or(""), true);
      break;
    default:
      for (const char letter : request.host_name()) out += text::lower(letter);
  }
}

// Returns whether the source was present and not empty.
bool append_source(std::string& out, const KeySource& source, const KeyFacts& facts) {
  const std::size_t before = out.size();
  if (source.kind == Kind::client_ip) {
    out += facts.client_ip;
  } else if (source.kind == Kind::sni) {
    out += facts.server_name;
  } else if (source.kind == Kind::flow) {
    if (facts.endpoints.known())
      out.append(facts.endpoints.client.text()).append(">").append(facts.endpoints.local.text());
  } else if (facts.request != nullptr) {
    append_from_request(out, source, *facts.request);
  }
  return out.size() > before;
}

KeyKind kind_of(const config::KeyChoice& choice) {
  if (choice.size() == 1 && choice[0].kind == Kind::client_ip) return KeyKind::address;
  return choice.size() == 1 && choice[0].kind == Kind::header ? KeyKind::header : KeyKind::text;
}

bool is_secret(const config::KeyChoice& choice, const KeyFacts& facts) {
  return std::ranges::any_of(choice, [&](const KeySource& source) {
    const bool has_query = source.kind == Kind::uri && facts.request != nullptr;
    return source.kind == Kind::cookie || names_a_secret(has_query ? facts.request->query() : source.name);
  });
}

}  // namespace

FoundKey find_key(const config::KeyRule& rule, const config::Pool& pool, const KeyFacts& facts,
                  std::string& storage) {
  if (pool.balance != config::Balance::hash) return {};
  for (const config::KeyChoice& choice : rule) {
    storage.clear();
    if (std::ranges::all_of(choice,
                            [&](const KeySource& source) { return append_source(storage, source, facts); })) {
      return {{storage, kind_of(choice), pool.hot_keys && is_secret(choice, facts)}};
    }
    const bool is_sticky = pool.sticky_cookie && choice.size() == 1 && choice[0].kind == Kind::cookie &&
                           choice[0].name == pool.sticky_cookie->name;
    if (is_sticky && facts.request != nullptr) {
      net::append_random_token(storage);
      return {{storage, KeyKind::text, true}, true};
    }
  }
  return {};
}

TypedKey::TypedKey(const config::KeyRule& rule, std::string_view typed) : text(typed) {
  const auto has = [&](KeyKind wanted) { return std::ranges::count(rule, wanted, kind_of) > 0; };
  const auto is_name = [](const config::KeyChoice& choice) {
    return choice.size() == 1 && (choice[0].kind == Kind::host || choice[0].kind == Kind::sni);
  };
  if (const auto ip = has(KeyKind::address) ? Ip::parse(typed) : std::nullopt) {
    text = ip->text();
    kind = KeyKind::address;
  } else if (has(KeyKind::header)) {
    kind = KeyKind::header;
  } else if (std::ranges::all_of(rule, is_name)) {
    text = text::lower(typed);
  }
}

bool names_a_secret(std::string_view text) {
  constexpr std::array<std::string_view, 11> hints{"auth",    "cookie",  "token",     "secret",
                                                   "session", "passw",   "signature", "credential",
                                                   "apikey",  "api-key", "api_key"};
  const auto same = [](char letter, char wanted) { return text::lower(letter) == wanted; };
  return std::ranges::any_of(
      hints, [&](std::string_view hint) { return !std::ranges::search(text, hint, same).empty(); });
}

std::string client_text(const net::Endpoints& endpoints) {
  return endpoints.known() ? endpoints.client.ip.text() : "";
}

}  // namespace ringway::route
