#include "route/keys.hpp"

#include <algorithm>
#include <array>

#include "base/text.hpp"

namespace ringway::route {

using Kind = expr::Source::Kind;

KeyReader::KeyReader(const config::KeyRule& rule, const config::Offer& offer,
                     std::span<const config::Pool* const> pools) {
  // Only the list of hot keys shows a key's text.
  const bool is_shown =
      std::ranges::any_of(pools, [](const config::Pool* pool) { return pool->hot_keys.has_value(); });
  for (const expr::Value& choice : rule) {
    if (!offer.has(choice)) continue;
    const bool is_sticky = std::ranges::any_of(pools, [&](const config::Pool* pool) {
      return pool->sticky_cookie && choice == expr::Value::of({{Kind::cookie, pool->sticky_cookie->name}});
    });
    rule_.push_back(choice);
    traits_.push_back(
        {kind_of(choice), is_shown ? secrecy_of(choice) : Secrecy::never, is_sticky, choice.text()});
  }
}

KeyReader::Secrecy KeyReader::secrecy_of(const expr::Value& choice) {
  Secrecy secrecy = Secrecy::never;
  for (const expr::Source& source : choice.sources()) {
    if (source.kind == Kind::cookie || source.kind == Kind::nginx_cookie || names_a_secret(source.name))
      return Secrecy::always;
    if (source.kind == Kind::uri || source.kind == Kind::target || source.kind == Kind::query_suffix ||
        (source.kind == Kind::raw_query && source.name.empty()))
      secrecy = Secrecy::by_query;
  }
  return secrecy;
}

FoundKey KeyReader::read(const Request& request, std::string& storage) const {
  storage.clear();
  for (std::size_t i = 0; i < traits_.size(); ++i) {
    const auto& [kind, secrecy, issues_cookie, source] = traits_[i];
    if (rule_[i].append(storage, request)) {
      const bool in_query =
          secrecy == Secrecy::by_query && request.head != nullptr && names_a_secret(request.head->query());
      return {{storage, kind, secrecy == Secrecy::always || in_query}, false, source};
    }
    if (issues_cookie) {
      storage = request.new_cookie.text();
      return {{storage, KeyKind::text, true}, true, source};
    }
  }
  return {};
}

KeyKind kind_of(const expr::Value& choice) {
  const expr::Source* source = choice.only_source();
  if (source != nullptr && source->kind == Kind::client_ip) return KeyKind::address;
  return source != nullptr && source->kind == Kind::header ? KeyKind::header : KeyKind::text;
}

bool names_a_secret(std::string_view text) {
  constexpr std::array<std::string_view, 11> hints{"auth",    "cookie",  "token",     "secret",
                                                   "session", "passw",   "signature", "credential",
                                                   "apikey",  "api-key", "api_key"};
  const auto same = [](char letter, char wanted) { return text::lower(letter) == wanted; };
  return std::ranges::any_of(
      hints, [&](std::string_view hint) { return !std::ranges::search(text, hint, same).empty(); });
}

}  // namespace ringway::route
