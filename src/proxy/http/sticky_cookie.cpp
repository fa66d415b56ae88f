#include "proxy/http/sticky_cookie.hpp"

#include <fmt/format.h>

#include "base/text.hpp"
#include "http/url.hpp"

namespace ringway::proxy {
namespace {

using SameSite = config::StickyCookie::SameSite;
using upstream::StickyValue;

// The browser may have a cookie that it did not send. A new one would replace it, and lose the session.
bool may_be_withheld(const config::StickyCookie& cookie, const http::Head& request) {
  if (cookie.same_site == SameSite::none || request.fields.find("Sec-Fetch-Site") != "cross-site")
    return false;
  const bool is_navigation = request.fields.find("Sec-Fetch-Mode") == "navigate" &&
                             request.fields.find("Sec-Fetch-Dest").value_or("document") == "document";
  return cookie.same_site == SameSite::strict || !is_navigation ||
         (request.method != "GET" && request.method != "HEAD");
}

// A shared cache would hand the cookie to everybody.
bool is_public(const http::Head& response) {
  const std::string control = text::lower(response.fields.find("Cache-Control").value_or(""));
  return control.find("public") != std::string::npos || control.find("s-maxage") != std::string::npos;
}

bool is_half_spent(const config::StickyCookie& cookie, const StickyValue& value) {
  if (!cookie.max_age || !value.written) return false;
  // Signed, because another instance's clock may be a little ahead.
  const Duration age = static_cast<std::int32_t>(StickyValue::time_now() - *value.written) * 100ms;
  return std::chrono::abs(age) >= *cookie.max_age / 2;
}

// A key that the client made up goes back to it only if it is plain text.
bool can_echo(std::string_view key) {
  constexpr std::size_t longest = 256;
  return key.size() <= longest && std::ranges::all_of(key, [](char letter) {
           return text::is_alnum(letter) || text::is_one_of(letter, "-_.=+/%:");
         });
}

// A session moves only when it has lost its backend, not when that was full or failed one request.
std::uint64_t pin_to_write(const Transaction& transaction, const upstream::Lease& lease) {
  const std::uint64_t sent = transaction.sticky->pin;
  if (!lease || transaction.answer) return sent;
  const bool was_passing =
      lease.outcome() == upstream::Outcome::overflow || transaction.dispatch.attempts > 1;
  return was_passing && transaction.dispatch.pool->is_usable(sent) ? sent
                                                                   : upstream::pin_token(lease->name());
}

std::string attributes(const config::StickyCookie& cookie, bool https) {
  constexpr std::array<std::string_view, 3> same_site{"Lax", "Strict", "None"};
  std::string text = "; Path=" + cookie.path;
  if (cookie.domain) text += "; Domain=" + *cookie.domain;
  if (cookie.max_age) text += fmt::format("; Max-Age={}", *cookie.max_age / 1s);
  text += fmt::format("; HttpOnly; SameSite={}", same_site[static_cast<std::size_t>(cookie.same_site)]);
  return cookie.secure.value_or(https) ? text + "; Secure" : text;
}

}  // namespace

void read_sticky_cookie(Transaction& transaction) {
  const config::StickyCookie& cookie = *transaction.dispatch.pool->settings().sticky_cookie;
  upstream::Key& key = transaction.dispatch.key;
  const bool is_sent =
      !key.text.empty() && http::find_cookie(transaction.request.fields, cookie.name) == key.text;
  if (!transaction.issued_cookie && !is_sent) return;
  transaction.sticky = StickyValue::parse(key.text, cookie.pin);
  key.text = transaction.sticky->key;
  key.pin = transaction.sticky->pin;
}

void set_sticky_cookie(const Transaction& transaction, const upstream::Lease& lease, bool https,
                       http::Head& response) {
  const config::StickyCookie& cookie = *transaction.dispatch.pool->settings().sticky_cookie;
  if (!transaction.sticky || !can_echo(transaction.sticky->key)) return;
  // A new visitor whose key has just led to an error is better off with another.
  if (transaction.issued_cookie && transaction.answer) return;
  const StickyValue& sent = *transaction.sticky;
  const StickyValue value{sent.key, cookie.pin ? pin_to_write(transaction, lease) : 0,
                          StickyValue::time_now()};
  const bool is_due = transaction.issued_cookie
                          ? !may_be_withheld(cookie, transaction.request)
                          : (value.pin != sent.pin || is_half_spent(cookie, sent)) && !is_public(response);
  if (is_due) response.fields.add("Set-Cookie", cookie.name + '=' + value.text() + attributes(cookie, https));
}

}  // namespace ringway::proxy
