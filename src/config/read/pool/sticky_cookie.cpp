#include "config/read/readers.hpp"

namespace ringway::config {
namespace {

bool is_cookie_path(std::string_view path) {
  const auto allowed = [](char letter) { return letter > ' ' && letter <= '~' && letter != ';'; };
  return path.starts_with('/') && path.size() <= 1024 && std::ranges::all_of(path, allowed);
}

bool is_cookie_domain(std::string_view domain) {
  return is_host_name(domain.substr(domain.starts_with('.') ? 1 : 0));
}

}  // namespace

void read_sticky_cookie(Section& section, StickyCookie& cookie) {
  using SameSite = StickyCookie::SameSite;
  section.require("name", cookie.name, as::token());
  section.read("max_age", cookie.max_age, as::duration(1s));
  section.read("pin", cookie.pin, as::boolean());
  section.read("same_site", cookie.same_site, as::choice<SameSite>({"lax", "strict", "none"}));
  section.read("domain", cookie.domain, as::text_if(is_cookie_domain, "a domain such as example.com"));
  section.read("path", cookie.path,
               as::text_if(is_cookie_path, "a path such as /app, of 1,024 bytes at most and without ;"));
  section.read("secure", cookie.secure, as::either("auto", as::boolean()));

  // Browsers drop a cookie that breaks these rules, and say nothing.
  const bool host_only = text::istarts_with(cookie.name, "__Host-");
  if (host_only && (cookie.domain || cookie.path != "/"))
    section.error("name", "browsers take a __Host- cookie only with the path / and no domain");
  if (!host_only && !text::istarts_with(cookie.name, "__Secure-") && cookie.same_site != SameSite::none)
    return;
  if (cookie.secure == false)
    section.error("secure", "browsers take such a cookie only if it is secure: see its name and same_site");
  cookie.secure = true;
}

}  // namespace ringway::config
