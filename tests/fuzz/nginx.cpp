#include "nginx.hpp"

#include <algorithm>

#include "base/file.hpp"
#include "base/text.hpp"
#include "config/load.hpp"
#include "import/import.hpp"

namespace ringway::fuzz {
namespace {

// The input can include itself and one other file, and nothing on the disk.
bool translate(std::string_view input) {
  import::Files files({{"nginx.conf", std::string(input)}, {"rules.conf", "allow 10.0.0.0/8; deny all;"}});
  import::Outcome outcome;
  try {
    outcome = import::translate("nginx", {.path = "nginx.conf", .files = std::move(files)});
  } catch (const Invalid& invalid) {
    require(invalid.errors().size() == 1, "an invalid file gets one error");
    return false;
  }
  for (const std::string& finding : outcome.findings)
    require(std::ranges::none_of(finding, text::is_control), "a finding is one line");
  require(outcome.yaml || outcome.untranslated > 0, "nothing is lost in silence");
  if (!outcome.yaml) return false;
  try {
    config::parse(*outcome.yaml, "ringway.yaml", config::Purpose::inspect);
  } catch (const Invalid&) {
    require(false, "what is written loads");
  }
  return outcome.untranslated == 0;
}

}  // namespace

Target nginx_configuration() {
  return {"nginx_configuration",
          translate,
          {R"seed(upstream a { hash $k consistent; server 10.0.0.1 weight=2; server b:81 down; }
map $arg_u $k { default $uri; "~^(?<n>.)" "x$n"; }
server { listen 80; server_name .a.test; location /a/ { include rules.conf; proxy_pass http://a/b; } })seed",
           R"seed(server { listen [::]:80; set $v ''; if ($host !~* "^w") { return 301 /$v; }
location ~ ^/(.+) { rewrite ^/a(.*) /b?c=$1 last; auth_request /x; error_page 401 =302 http://b; }
location = /x { internal; proxy_pass https://unix:/s:/; } })seed",
           R"seed(events {} # note
stream { geo $g { ::1 1.2.3.4:5; } split_clients $g $s { 5% a:1; * $g; } server { listen 1; proxy_pass $s; } }
http { limit_req_zone $host zone=z:1m rate=1r/s; init_by_lua_block { a = "}" --[[ { ]] } })seed"}};
}

}  // namespace ringway::fuzz
