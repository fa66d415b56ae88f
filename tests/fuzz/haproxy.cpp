#include "haproxy.hpp"

#include "import.hpp"

namespace ringway::fuzz {
namespace {

bool translate(std::string_view input) {
  return imports("haproxy",
                 {{"input", std::string(input)}, {"/list", "10.0.0.0/8\n"}, {"/map", "a b\n/c d\n"}});
}

}  // namespace

Target haproxy_configuration() {
  return {"haproxy_configuration",
          translate,
          {R"seed(global
 setenv P 80
defaults
 mode http
 timeout server 1m
 option forwardfor except ::1
frontend f
 bind ":$P,:::81" ssl crt /c alpn h2
 acl a path_beg -i /a '/b c'
 http-request deny if !{ src -f /list } a || METH_POST
 http-request set-path %[path,regsub(^/a,\x41)] unless { hdr(x),lower y }
 use_backend %[hdr(host),field(1,:),map(/map,b)]
backend b
 balance uri depth 2
 hash-type consistent wt6
 cookie S insert
 option httpchk GET /h
 http-check expect ! rstatus ^5
 server s h:1 check cookie s maxconn 1 # note
)seed",
           R"seed(userlist u
 user a insecure-password b groups g
listen l
 mode http
 bind /s mode 600 accept-proxy
 stick-table type ip store http_req_rate(1s)
 http-request track-sc0 src
 http-request deny if { sc0_http_req_rate gt 1 }
 http-request auth unless { http_auth_group(u) g }
 redirect scheme https code 301 if { urlp(a) -m found } { cook_sub(c) d }
 http-request replace-uri ^/(.) /\1?%ci
 http-response set-header A b
 stats enable
 server a [::1]:2 ssl verify none
)seed",
           R"seed(.if defined(NONE) || !(streq(a,b) && 1)
listen t
 bind :1-2
 tcp-request content reject if { req.ssl_sni -m end .a }
 use-server b if { dst_port ge 2 }
 option tcp-check
 tcp-check send-binary 00
 server a a check
 server b b:+1 weight 0
.else
.endif
)seed"}};
}

}  // namespace ringway::fuzz
