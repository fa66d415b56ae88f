#include "targets.hpp"

#include <list>

#include "base/text.hpp"
#include "body.hpp"
#include "config/load.hpp"
#include "discovery.hpp"
#include "fakes.hpp"
#include "haproxy.hpp"
#include "http/client.hpp"
#include "http/server.hpp"
#include "http/url.hpp"
#include "net/tls/client_hello.hpp"
#include "nginx.hpp"
#include "route/edits.hpp"
#include "route/route_table.hpp"
#include "stores.hpp"

namespace ringway::fuzz {
namespace {

using namespace std::string_literals;
using Transcript = std::vector<std::string>;

std::size_t step_for(std::string_view input) {
  return std::hash<std::string_view>()(input) % 13 + 1;
}

// Collects one message, and can pass it on as Ringway would.
struct Recording final : http::Channel::Listener {
  void on_head(http::Head& received) override {
    if (!received.is_interim() || received.status == 0) head = received;
  }
  void on_data(std::string_view bytes) override { body += bytes; }
  void on_end(const http::Fields& received) override {
    trailers = received;
    whole = true;
    if (answers) send_answer(*channel, http::answer_head(200, ""), "");
    channel.reset();
  }
  void on_failure(const http::Failure&) override { channel.reset(); }

  void send_to(http::Channel& onward) const {
    onward.send_head(head);
    onward.send_data(body);
    if (whole) onward.send_end(trailers);
  }

  // HTTP/1 can carry trailers only after chunks, so they are no part of the comparison.
  std::string text() const {
    std::string out = head.method + ' ' + head.target + ' ' + std::to_string(head.status) + '\n';
    for (std::size_t i = 0; i < head.fields.size(); ++i) {
      out.append(head.fields[i].name).append(":").append(text::trim(head.fields[i].value)) += '\n';
    }
    return out + '\n' + body;
  }

  http::ChannelPtr channel;
  http::Head head;
  std::string body;
  http::Fields trailers;
  bool answers = false;
  bool whole = false;
};

http::ServerOptions small_limits() {
  return {.header_size = 512};
}

// The requests that a server connection makes of some bytes.
class Requests final : private http::Service {
 public:
  Requests(std::string_view bytes, std::size_t step, bool http2, http::ServerOptions settings)
      : settings_(settings) {
    fake::Peer client;
    const auto connection = (http2 ? http::serve_http2 : http::serve_http1)(client.connect(), *this);
    client.say(bytes, step);
    connection->close();
    net::Loop::current().run();
  }

  Transcript whole() const {
    Transcript texts;
    for (const Recording& request : all) {
      if (request.whole) texts.push_back(request.text());
    }
    return texts;
  }

  std::list<Recording> all;

 private:
  void serve(http::ChannelPtr client, http::Head& request) override {
    Recording& recording = all.emplace_back();
    if (!request.fields.has(http::Name::host)) request.fields.add("Host", "a");
    recording.head = request;
    recording.answers = true;
    recording.channel = std::move(client);
    recording.channel->set_listener(recording);
  }
  const http::ServerOptions& options() const override { return settings_; }
  void on_closed() override {}

  http::ServerOptions settings_;
};

// The response that a client connection makes of some bytes, and the request that it wrote.
std::string converse(const Recording& request, std::string_view reply, std::size_t step, Recording& response,
                     std::size_t limit) {
  fake::Peer backend;
  const auto pool = http::make_http1_pool([&](Duration) { return backend.connect(); });
  response.channel = pool->open(response, {1s, 0s, limit});
  request.send_to(*response.channel);
  backend.say(reply, step);
  backend.hang_up();
  response.channel.reset();
  return backend.heard;
}

// A backend sees exactly the request that Ringway saw, and no other.
void check_forwarding(const Requests& seen) {
  for (const Recording& request : seen.all) {
    Recording unused;
    const Transcript forwarded = Requests(converse(request, "", 1, unused, 512), SIZE_MAX, false, {}).whole();
    // HTTP/2 can reset a stream after its declared length has come, when HTTP/1 has nothing left to withhold.
    const bool all_sent = request.head.length == request.body.size() || !request.head.has_body;
    if (request.whole || !forwarded.empty()) {
      require(request.whole || all_sent, "a request that was cut short looks whole");
      require(forwarded == Transcript{request.text()}, "the backend sees another request");
    }
  }
}

bool http1_requests(std::string_view input) {
  const fake::Loop loop;
  const Requests seen(input, SIZE_MAX, false, small_limits());
  require(Requests(input, step_for(input), false, small_limits()).whole() == seen.whole(),
          "splitting changes the requests");
  check_forwarding(seen);
  return !seen.whole().empty();
}

bool http1_responses(std::string_view input) {
  const fake::Loop loop;
  Recording request;
  request.head = {.method = "GET", .target = "/"};
  request.whole = true;
  Recording seen;
  Recording split;
  converse(request, input, SIZE_MAX, seen, 512);
  converse(request, input, step_for(input), split, 512);
  require(seen.whole == split.whole && (!seen.whole || seen.text() == split.text()),
          "splitting changes the response");
  if (!seen.whole) return false;

  struct Relay final : http::Service {
    explicit Relay(const Recording& response) : response(response) {}
    void serve(http::ChannelPtr client, http::Head&) override { response.send_to(*client); }
    const http::ServerOptions& options() const override { return defaults; }
    void on_closed() override {}
    const Recording& response;
    http::ServerOptions defaults;
  } relay(seen);
  fake::Peer client;
  const auto connection = http::serve_http1(client.connect(), relay);
  client.say("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  connection->close();
  Recording relayed;
  converse(request, client.heard, SIZE_MAX, relayed, 65536);
  require(relayed.whole && relayed.text() == seen.text(), "the client sees another response");
  return true;
}

std::string frame(char type, char flags, char stream, const std::string& payload) {
  return std::string{0, 0, static_cast<char>(payload.size()), type, flags, 0, 0, 0, stream} + payload;
}

bool http2_requests(std::string_view input) {
  const fake::Loop loop;
  const std::string bytes = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(4, 0, 0, "") + std::string(input);
  // When a frame is answered decides how nghttp2 treats later ones for that stream, so splits may differ.
  check_forwarding(Requests(bytes, step_for(input), true, small_limits()));
  const Requests seen(bytes, SIZE_MAX, true, small_limits());
  check_forwarding(seen);
  return !seen.whole().empty();
}

bool proxy_protocol(std::string_view input) {
  using Status = net::ProxyHeader::Status;
  const net::ProxyHeader header = net::parse_proxy_header(input);
  if (header.status != Status::complete) return false;
  require(header.size <= input.size(), "a header is longer than its input");
  for (std::size_t size = 0; size < std::min<std::size_t>(header.size, 200); ++size) {
    require(net::parse_proxy_header(input.substr(0, size)).status == Status::incomplete,
            "a part of a header is judged");
  }
  if (!header.endpoints || !header.endpoints->known()) return true;
  for (const auto version : {net::ProxyProtocol::v1, net::ProxyProtocol::v2}) {
    require(
        net::parse_proxy_header(net::proxy_header(version, *header.endpoints)).endpoints == header.endpoints,
        "the ends change");
  }
  return true;
}

bool client_hello(std::string_view input) {
  const auto name = net::find_server_name(input);
  const auto early = net::find_server_name(input.substr(0, input.size() * step_for(input) / 14));
  require(!early || early == name, "more bytes change the name");
  require(!name || std::ranges::none_of(*name, text::is_control), "a name holds a control character");
  return name && !name->empty();
}

bool keys_and_paths(std::string_view input) {
  static const config::Config settings = config::parse(R"(
listeners: [{listen: 1, pool: p, routes: [{match: {path_prefix: /a/b}, pool: p}, {match: {path: /a, host: "*.b"}, pool: p}]}]
pools: {p: {key: [query:q + cookie:c, path_segment:3 + host], hot_keys: on, backends: [a:1]}})",
                                                       "fuzz.yaml")
                                             .config;
  static const route::RouteTable table(settings.listeners[0], settings.pools);
  http::Head request{.method = "GET", .target = '/' + std::string(text::take_until(input, ' '))};
  request.fields.add("Host", text::take_until(input, ' '));
  request.fields.add("Cookie", input);
  std::string storage;
  const net::Endpoints nowhere;
  const route::Request view(nowhere, "", &request);
  require(table.plans()[0].outlets()[0].key.read(view, storage).key.text.size() <=
              request.target.size() + 4096 + input.size(),
          "a key is longer than its request");

  if (table.plan_for(view) != table.plans().data()) return false;
  // However a backend resolves the path, it stays under the prefix that chose the route.
  std::string path;
  http::append_normal_path(path, request.path());
  http::resolve_dot_segments(path);
  http::merge_slashes(path);
  require((path + '/').starts_with("/a/b/"), "a path escapes its route");
  std::string stripped;
  route::assign_stripped_target(stripped, request, "/a/b");
  require(stripped.starts_with('/') &&
              (stripped.substr(0, stripped.find('?')) + '/').find("/../") == std::string::npos,
          "a stripped path climbs");
  return true;
}

// Puts the client's text into a header, two targets and three locations, from each kind of source.
bool values(std::string_view input) {
  static const config::Config settings = config::parse(R"(
listeners:
  - listen: 1
    routes:
      - {pool: p, request_headers: {set: {A: {template: "{query:q}{decoded_path}"}}},
         rewrite: {template: "/u/{query:q}/{raw_query:q}/{path_segment:1}/{header:X}/x?a={uri}&b={query:q}&c={raw_query}&d={path}"}}
      - {pool: p, rewrite: {from: [query:q, uri], regex: '^.(.*)', format: "/new/{1}/end?"}}
      - redirect: {location: {template: "https://example.com{query:q}{header:X}{uri}"}}
      - redirect: {location: {template: "{query:q}{header:X}/{decoded_path}"}}
      - redirect: {location: {template: "https://{header:X}.example.com{query:q}"}}
pools: {p: {backends: [a:1]}})",
                                                       "fuzz.yaml")
                                             .config;
  const std::vector<config::Route>& routes = settings.listeners[0].routes;
  http::Head head{.method = "GET", .target = '/' + std::string(text::take_until(input, ' '))};
  head.fields.add("X", input);
  const net::Endpoints nowhere;
  const route::Request request(nowhere, "", &head);

  http::Fields fields;
  require(route::evaluate_fields(fields, routes[0].request_headers, request), "a header is refused");
  require(fields[0].value.find_first_of("\r\n\0"s) == std::string_view::npos, "a header has two lines");

  std::string url;
  const auto is_written = [&](expr::Written written) {
    const auto is_foreign = [](char letter) {
      return letter <= ' ' || letter > '~' || text::is_one_of(letter, "#\\");
    };
    require(std::ranges::none_of(url, is_foreign), "a URL holds a character that it cannot");
    return written == expr::Written::done;
  };
  if (is_written(route::assign_rewritten_target(url, *routes[0].rewrite, request))) {
    const std::string path = url.substr(0, url.find('?'));
    require(std::ranges::count(path, '/') == 6 && path.ends_with("/x"), "a path has other segments");
    require(std::ranges::count(url.substr(path.size()), '&') == 3, "a query has other parameters");
  }
  if (is_written(route::assign_rewritten_target(url, *routes[1].rewrite, request))) {
    std::string path = http::decoded(url, false);
    http::merge_slashes(path);
    http::resolve_dot_segments(path);
    require(path.starts_with("/new/") && url.ends_with("/end") && !text::is_one_of('?', url),
            "a target leaves its place");
  }
  const auto redirects = [&](std::size_t index) {
    return is_written(route::assign_location(url, *routes[index].redirect, request, false));
  };
  require(redirects(2) && url.starts_with("https://example.com/"), "a redirect leaves its host");
  require(redirects(3) && url.starts_with('/') && !url.starts_with("//"), "a relative redirect has a host");
  if (!redirects(4)) return false;
  const std::string host = url.substr(8, url.find('/', 8) - 8);
  require(host.ends_with(".example.com") && host.find_first_of("@:?%") == std::string::npos,
          "a redirect leaves its domain");
  return true;
}

bool configuration(std::string_view input) {
  std::string printed;
  try {
    printed = config::parse(std::string(input), "/fuzz.yaml", config::Purpose::inspect).effective;
  } catch (const Invalid& invalid) {
    require(std::string_view(invalid.what()).starts_with("/fuzz.yaml:"), "an error has no place");
    return false;
  }
  try {
    require(config::parse(printed, "/fuzz.yaml", config::Purpose::inspect).effective == printed,
            "the effective configuration drifts");
  } catch (const Invalid& invalid) {
    throw std::logic_error("the effective configuration is invalid: "s + invalid.what());
  }
  return true;
}

}  // namespace

const std::vector<Target>& targets() {
  static const std::vector<Target> all{
      {"http1_requests",
       http1_requests,
       {"GET /a?b HTTP/1.1\r\nHost: a\r\nConnection: x, keep-alive\r\nX: 1\r\nY: a\r\n b\r\n\r\nGET "
        "http://h/ HTTP/1.0\r\n\r\n",
        "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: "
        "chunked\r\n\r\n3;a=\"b\"\r\nabc\r\n1\r\nd\r\n0\r\nT: 1\r\n\r\n"
        "PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\nTE: trailers\r\n\r\nbody"}},
      {"http1_responses",
       http1_responses,
       {"HTTP/1.1 103 Hints\r\nLink: a\r\n\r\nHTTP/1.1 200\r\nTransfer-Encoding: "
        "chunked\r\n\r\n2\r\nab\r\n0\r\nT: 1\r\n\r\n",
        "HTTP/1.1 404 No\r\nContent-Length: 2\r\nConnection: close\r\n\r\nab",
        "\nHTTP/1.2  200 OK\nA : b\nTransfer-Encoding: chunked\n\n02 ;x\nab\n1\r\nc\r\n0 \nT: 1\n\n",
        "HTTP/1.0 200 OK\r\nA: b\r\n\r\nto the end"}},
      {"http2_requests",
       http2_requests,
       {frame(1, 5, 1,
              "\x82\x86\x84\x01\x01h\x00\x06"
              "cookie\x03"
              "a=1\x00\x01x\x01y"s) +
        frame(1, 4, 3,
              "\x83\x86\x04\x02/p\x01\x01h\x0F\x0D\x01"
              "4") +
        frame(0, 1, 3, "body") + frame(1, 4, 5, "\x83\x86\x84\x01\x01h") + frame(0, 0, 5, "more") +
        frame(1, 5, 5, "\x00\x01t\x01v"s)}},
      {"proxy_protocol",
       proxy_protocol,
       {"PROXY TCP4 192.0.2.1 192.0.2.2 1000 80\r\nrest", "PROXY TCP6 2001:db8::1 ::1 1 2\r\n",
        "\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0C"
        "abcdefghijkl"s}},
      {"client_hello",
       client_hello,
       {"\x16\x03\x01\0\x3E\x01\0\0\x3A\x03\x03"s + std::string(32, 'r') +
        "\0\0\x02\x13\x01\x01\0\0\x0F\0\0\0\x0B\0\x09\0\0\x06"
        "A.test"s}},
      {"keys_and_paths",
       keys_and_paths,
       {"a/b/c/../%64?q=%41+b&r x.b:80 b=1; c=2", "a//%62/.%2e/b/..;%2f [::1]"}},
      {"values",
       values,
       {"a%3F/b%0d%0a?q=%2F%2Fevil.test%0A%00&r=1 tenant", "/%2e%2e/b;?q=@x/..%2f%23 a.b",
        "..?q=.. /\\evil.test:1?#"}},
      {"configuration",
       configuration,
       {R"(x-base: &base {algorithm: maglev, table_size: 251, health_check: {path: /h, statuses: [2xx, 404]}}
log: {format: json}
listeners:
  - {listen: "[::1]:80", pool: a, trusted_proxies: [10.0.0.0/8], limits: {body_size: 1.5MB}}
  - listen: 81
    routes: [{match: {host: "*.a", headers: {A: b}}, respond: {body: "$${x}"}}, {pool: b, key: [header: X, cookie:s, uri]},
      {match: {path_regex: '^/(a|b)', query: {v: {present: no}}, not: {client_ip: "::/0"}}, split: {pools: {a: 9, b: 1}},
       rewrite: {from: [path + host], regex: '(?P<n>.)(x)?', format: '/{n}{2}{{'}, request_headers: {add: {A: {template: '{uri}', lower: on}}}}]
pools:
  a: {<<: *base, backends: [a:1, {address: "unix:/b", weight: 2, zone: z}], max_load: 1.5, slow_start: 1m30s}
  b: {algorithm: ketama, compat: {hash_tag: "{}"}, sticky_cookie: {name: s}, backends: [{srv: "${NONE:-a.b}"}]}
)"}},
      endpoint_slices(),
      kubeconfig(),
      body_keys(),
      nginx_configuration(),
      redis_commands(),
      memcached_commands(),
      store_replies(),
      twemproxy_file(),
      haproxy_configuration(),
  };
  return all;
}

}  // namespace ringway::fuzz
