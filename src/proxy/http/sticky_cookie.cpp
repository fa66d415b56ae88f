#include "proxy/http/sticky_cookie.hpp"

#include <fmt/format.h>

namespace ringway::proxy {

void set_sticky_cookie(const Transaction& transaction, const upstream::Lease&, bool https,
                       http::Head& response) {
  if (!transaction.issued_cookie) return;
  const config::StickyCookie& cookie = *transaction.dispatch.pool->settings().sticky_cookie;
  const std::string lifetime = cookie.max_age ? fmt::format("; Max-Age={}", *cookie.max_age / 1s) : "";
  response.fields.add("Set-Cookie",
                      fmt::format("{}={}; Path=/{}; HttpOnly; SameSite=Lax{}", cookie.name,
                                  transaction.dispatch.key.text, lifetime, https ? "; Secure" : ""));
}

}  // namespace ringway::proxy
