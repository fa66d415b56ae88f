#include <algorithm>

#include "config/read/readers.hpp"

namespace ringway::config {
namespace {

void read_backend_cookie(Section& section, BackendCookie& cookie) {
  section.require("name", cookie.name, as::token());
  section.read("prefix", cookie.prefix, as::boolean());
  if (cookie.prefix)
    return section.refuse({"attributes", "hide", "nocache"}, "the application writes this cookie");
  section.read("attributes", cookie.attributes, as::field_value());
  section.read("hide", cookie.hide, as::boolean());
  section.read("nocache", cookie.nocache, as::boolean());
}

}  // namespace

void read_pool_habits(Section& section, Pool& pool, bool serves_http) {
  section.read("use_backups", pool.use_backups, as::choice<UseBackups>({"all", "first"}));
  if (pool.store) {
    section.refuse({"close_when"}, "a client's connection belongs to no one backend");
  } else {
    section.read("close_when", pool.close_when, as::choice<CloseWhen>({"down", "relieved"}));
  }
  if (!serves_http)
    return section.refuse({"backend_cookie", "connect_error_status"}, "no HTTP listener uses this pool");
  section.read("connect_error_status", pool.connect_error_status, as::integer<int>(500, 599));
  section.feature("backend_cookie", pool.backend_cookie, false, read_backend_cookie);
  if (!pool.backend_cookie) return;
  if (pool.sticky_cookie || pool.replicate)
    section.error("backend_cookie",
                  "backend_cookie names one backend, so it cannot go with sticky_cookie or replicate");
  const auto is_unfit = [&](char letter) {
    return letter <= ' ' || letter > '~' ||
           text::is_one_of(letter, pool.backend_cookie->prefix ? ";,~" : ";,");
  };
  for (const Backend& backend : pool.backends) {
    if (std::ranges::any_of(backend.identity.name, is_unfit))
      section.error("backend_cookie",
                    fmt::format("the name \"{}\" cannot stand in a cookie", backend.identity.name));
  }
}

}  // namespace ringway::config
