#include "nginx.hpp"

#include "import.hpp"

namespace ringway::fuzz {
namespace {

bool translate(std::string_view input) {
  return imports("nginx", {{"input", std::string(input)}, {"rules.conf", "allow 10.0.0.0/8; deny all;"}});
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
