#include "route/typed_key.hpp"

#include <algorithm>

#include "base/text.hpp"

namespace ringway::route {
namespace {

using Kind = expr::Source::Kind;

// How well a choice explains a typed key, worst first.
enum class Fit : std::uint8_t { none, in_lower_case, as_typed, as_a_header, by_its_shape };

bool pins(const config::Pool& pool) {
  return pool.sticky_cookie && pool.sticky_cookie->pin;
}

bool is_lower_case(const expr::Value& choice) {
  const auto is_name = [](const expr::Source& source) {
    return source.kind == Kind::host || source.kind == Kind::sni;
  };
  return choice.lower || (!choice.format && !choice.cases && std::ranges::all_of(choice.sources(), is_name));
}

Fit fit_of(const expr::Value& choice, std::string_view typed) {
  if (kind_of(choice) == KeyKind::address) return Ip::parse(typed) ? Fit::by_its_shape : Fit::none;
  const bool is_path =
      choice.only_source() != nullptr && (choice.uses(Kind::uri) || choice.uses(Kind::path) ||
                                          choice.uses(Kind::decoded_path) || choice.uses(Kind::nginx_uri));
  if (is_path && !typed.starts_with('/')) return Fit::none;
  if (is_lower_case(choice) && text::lower(typed) != typed) return Fit::in_lower_case;
  if (is_path) return Fit::by_its_shape;
  return kind_of(choice) == KeyKind::header ? Fit::as_a_header : Fit::as_typed;
}

}  // namespace

PoolKeys::PoolKeys(const config::Pool& pool, std::span<const RouteTable* const> listeners)
    : pins_(pins(pool)) {
  for (const RouteTable* listener : listeners) add(*listener, pool.name);
  if (choices_.empty()) choices_ = pool.key;
}

PoolKeys::PoolKeys(const config::Pool& pool, const config::Config& settings) : pins_(pins(pool)) {
  for (const config::Listener& listener : settings.listeners)
    add(RouteTable(listener, settings.pools), pool.name);
  if (choices_.empty()) choices_ = pool.key;
}

void PoolKeys::add(const RouteTable& listener, const std::string& pool) {
  for (const RoutePlan& plan : listener.plans()) {
    const Outlet* outlet = plan.outlet_to(pool);
    if (outlet == nullptr) continue;
    for (const expr::Value& choice : outlet->key.rule()) {
      if (std::ranges::count(choices_, choice) == 0) choices_.push_back(choice);
    }
  }
}

PoolKeys::Typed PoolKeys::read(std::string_view typed) const {
  if (const auto cookie = upstream::StickyValue::parse(typed, pins_); cookie.pin != 0)
    return {std::string(cookie.key), KeyKind::text, cookie.pin};
  const auto binary = expr::Value::of({{Kind::binary_client_ip}});
  if (const auto ip = Ip::parse(typed); ip && std::ranges::count(choices_, binary) > 0)
    return {std::string(ip->packed())};
  Fit best = Fit::none;
  KeyKind kind = KeyKind::text;
  for (const expr::Value& choice : choices_) {
    const Fit fit = fit_of(choice, typed);
    if (fit <= best) continue;
    best = fit;
    kind = kind_of(choice);
  }
  if (kind == KeyKind::address) return {Ip::parse(typed)->text(), kind};
  return {best == Fit::in_lower_case ? text::lower(typed) : std::string(typed), kind};
}

}  // namespace ringway::route
