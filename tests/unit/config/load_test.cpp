#include "config/load.hpp"

#include <cstdlib>

#include <doctest/doctest.h>

#include "base/formats.hpp"

namespace ringway::config {
namespace {

std::string with_pool(const std::string& settings, const std::string& listener = "") {
  const bool has_backends = settings.find("backends") != std::string::npos;
  return "listeners: [{listen: 80, pool: p" + listener + "}]\npools:\n  p:\n    " + settings +
         (has_backends ? "\n" : "\n    backends: [a:1, b:1]\n");
}

std::string errors_of(const std::string& yaml) {
  try {
    parse(yaml, "f.yaml");
    return "";
  } catch (const Invalid& invalid) {
    return invalid.what();
  }
}

Pool pool_of(const std::string& settings) {
  return parse(with_pool(settings), "f.yaml").config.pools.at("p");
}

TEST_CASE("all errors come together, each with its place, its line and advice") {
  CHECK(
      errors_of("listeners:\n  - listen: 80\n    pool: wbe\npools:\n  web:\n    algoritm: ring\n    "
                "slow_start: 30\n    backends: [a:1]\n") ==
      "f.yaml:3:5: there is no pool \"wbe\"; did you mean \"web\"?\n        pool: wbe\n        ^\n"
      "f.yaml:6:5: unknown key \"algoritm\"; did you mean \"algorithm\"?\n        algoritm: ring\n        ^\n"
      "f.yaml:7:17: slow_start: a duration needs a unit, as in 30s or 30ms\n        slow_start: 30\n         "
      "           ^");
}

TEST_CASE("each mistake is refused by name") {
  for (const auto& [yaml, message] : std::vector<std::pair<std::string, std::string>>{
           {"", "nothing to serve"},
           {",", "f.yaml:1:1"},
           {"a: 1\na: 2", "duplicate key \"a\""},
           {with_pool("") + "---\nworkers: 2", "second document"},
           {"log: {level: \"info}\nworkers: 2\n", "f.yaml:1:"},
           {"workers: \"2\nlog: {}\n", "never closed"},
           {"x-a: &a [*a]", "contains it"},
           {"pools:\n\tp: {}", "tabs"},
           {"listeners:\n  - listen: [::1]:80", "needs quotes"},
           {"workers: ${RINGWAY_UNSET}", "RINGWAY_UNSET is not set"},
           {"workers:", "workers: has no value"},
           {with_pool("backends: [{address: a:1, weight: 1000000}]"), "over the limit of 1000"},
           {with_pool("backends: [a:1, {name: a:1, address: b:1}]"), "duplicate backend name"},
           {with_pool("backends: [{address: a:1, weight: 0}]"), "weight above 0"},
           {with_pool("backends: [host]"), "has no port"},
           {with_pool("backends: [10.0.0.256:80]"), "not an IP address"},
           {with_pool("backends: [{address: a:1, name: caf\xE9}]"), "not UTF-8"},
           {with_pool("algorithm: maglev\n    table_size: 65536"), "the next is 65537"},
           {with_pool(
                "algorithm: maglev\n    table_size: 101\n    backends: [a:1, {address: b:1, weight: 1000}]"),
            "without a slot; use at least 1009"},
           {with_pool("vnodes: 10"), "rendezvous has no such setting"},
           {with_pool("algorithm: ketama\n    seed: 1"), "ketama has no such setting"},
           {with_pool("algorithm: haproxy_consistent\n    backends: [{dns: a:1, id: 3}]"), "are numbered"},
           {with_pool("hash_tag: x"), "takes two characters"},
           {with_pool("algorithm: round_robin\n    key: uri"), "round_robin has no key"},
           {with_pool("key: heder:X"), "did you mean \"header\""},
           {with_pool("key: []"), "the list is empty"},
           {with_pool("", ", routes: [{pool: p, match: {host: []}}]"), "host: the list is empty"},
           {"listeners: [{listen: 80, routes: [{pool: p, key: uri}]}]\npools: {p: {sticky_cookie: {name: s}, "
            "backends: [a:1]}}",
            "a key of its own"},
           {with_pool("key: sni"), "never has the key sni"},
           {with_pool("key: uri\n    sticky_cookie: {name: s}"), "has a key already"},
           {with_pool("key: uri", ", protocol: tcp"), "never has the key uri"},
           {with_pool("retry: {statuses: [503]}", ", protocol: tcp"), "no HTTP listener"},
           {with_pool("health_check: {type: tcp, path: /}"), "not an HTTP check"},
           {with_pool("replicate: {write_quorum: 3}"), "can never make this quorum"},
           {with_pool("", ", proxy_protocol: true"), "needs trusted_proxies"},
           {with_pool("", ", backend_header: \"a\\r\\nb\""), "\"a\\x0d\\x0ab\" is not a name"},
           {with_pool("", ", routes: [{pool: p, respond: {}}]"), "exactly one of"},
           {with_pool("", ", routes: [{respond: {status: 205, body: x}}]"), "this status has no body"},
           {with_pool("", ", routes: [{pool: p, request_headers: {set: {Content-Length: 1}}}]"),
            "writes Content-Length itself"},
           {with_pool("", "}, {listen: 127.0.0.1:80, pool: p"), "duplicate address"}}) {
    const std::string errors = errors_of(yaml);
    const std::string wanted = message;
    INFO(wanted, " in: ", errors);
    CHECK(errors.find(wanted) != std::string::npos);
  }
}

TEST_CASE("a file loads alike however it was saved") {
  const std::string plain = with_pool("key: uri");
  std::string crlf;
  std::string little_endian = "\xFF\xFE";
  std::string big_endian = "\xFE\xFF";
  for (const char letter : plain) {
    crlf += letter == '\n' ? "\r\n" : std::string(1, letter);
    little_endian += {letter, 0};
    big_endian += {0, letter};
  }
  for (const std::string& variant : {crlf, little_endian, big_endian, "\xEF\xBB\xBF" + plain,
                                     "# caf\xE9\n" + plain, "---\n" + plain + "---\n",
                                     "x-base: &base {key: uri, seed: 5}\n" +
                                         with_pool("<<: *base\n    seed: 0\n    algorithm: RendezVous")}) {
    CHECK(parse(variant, "f.yaml").effective == parse(plain, "f.yaml").effective);
  }
}

TEST_CASE("a key may have a space after its colon") {
  for (const char* spelling : {"key: header: X-User", "key: [header: X-User]", "key: \"Header: X-User\"",
                               "key:\n      header: X-User"}) {
    CHECK(pool_of(spelling).key == pool_of("key: header:X-User").key);
  }
}

TEST_CASE("mending such a key needs no final newline, and leaves other text alone") {
  const Config config = parse(
                            "listeners:\n- listen: 80\n  pool: p\n  routes:\n  - respond:\n      body: |\n   "
                            "     key: header: text\n"
                            "pools:  # note: >\n  p:\n    backends: [a:1]\n    key: header: X",
                            "f.yaml")
                            .config;
  CHECK(config.listeners[0].routes[0].respond.value_or(Respond()).body.constant() == "key: header: text\n");
  CHECK(config.pools.at("p").key == pool_of("key: header:X").key);
}

TEST_CASE("a route's IPv6 host takes the form that Host has") {
  const Config config =
      parse(with_pool("", R"(, routes: [{pool: p, match: {host: ["::1", "[0:0::A]"]}}])"), "f.yaml").config;
  CHECK(config.listeners[0].routes[0].match.hosts == std::vector<std::string>{"[::1]", "[::a]"});
}

TEST_CASE("variables expand in values") {
  ::setenv("RINGWAY_TEST_HOST", "cache", 1);
  CHECK(pool_of(R"(backends: ["${RINGWAY_TEST_HOST}:${RINGWAY_UNSET:-81}"])").backends[0].address.text() ==
        "cache:81");
  CHECK(expand_variables("$${a} $b") == "${a} $b");
}

TEST_CASE("units") {
  CHECK(parse_duration("1m30s") == 90s);
  CHECK(parse_duration("1.5 s") == 1500ms);
  CHECK(parse_size("64k") == 65'536);
  CHECK(parse_size("1MB") == 1'000'000);
  CHECK(parse_percentage("12.5%") == 0.125);
  CHECK(pool_of("seed: 010").placement.seed == 10);
  for (const char* bad : {"", "-1s", "1e3s", "s", "1x"})
    CHECK_THROWS_AS(parse_duration(bad), std::invalid_argument);
}

TEST_CASE("a small Maglev table gets a warning with a prime") {
  CHECK(parse(with_pool("algorithm: maglev\n    table_size: 199"), "f.yaml").warnings ==
        std::vector<std::string>{
            "f.yaml:5:5: warning: table_size 199 gives 2 backends under 100 slots each, so their shares will "
            "be "
            "uneven; the prime 211 would do, but changing the size moves nearly every key"});
}

}  // namespace
}  // namespace ringway::config
