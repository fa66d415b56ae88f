#include <doctest/doctest.h>

#include "config/load.hpp"

namespace ringway::config {
namespace {

// The route starts at column 5 of line 4.
std::string first_error_of(const std::string& route) {
  try {
    parse("listeners:\n- listen: 80\n  routes:\n  - " + route + "\npools: {p: {backends: [a:1]}}", "f");
    return "";
  } catch (const Invalid& invalid) {
    return invalid.errors().front();
  }
}

TEST_CASE("each mistake in a value or a condition is refused at its place") {
  const auto key = [](const std::string& value) { return "{pool: p, key: " + value + "}"; };
  const auto match = [](const std::string& conditions) { return "{pool: p, match: {" + conditions + "}}"; };
  for (const auto& [route, message] : std::vector<std::pair<std::string, std::string>>{
           {key("{from: path, regex: '(a'}"), "f:4:40: regex: not a valid pattern: missing )"},
           {key("{from: pth}"), "f:4:27: from: \"pth\" is not one of"},
           {key("{from: path, regex: '(a)', format: '{2}'}"), "f:4:55: format: there is no group 2"},
           {key("{from: path, regex: '(?P<id>a)', format: '{di}'}"), "there is no group \"di\""},
           {key("{from: path, regex: 'a(?!b)'}"), "RE2 has no look-around; instead"},
           {key("{from: path, regex: '(?<=a)b'}"), "RE2 has no look-around; instead"},
           {key(R"({from: path, regex: '(a)\1'})"), "RE2 has no back-references; instead"},
           {key("{from: path, regex: '" + std::string(20'000, 'a') + "'}"), "limit of 16 KiB"},
           {key("{from: path, format: x}"), "there is no \"regex\""},
           {key("{regex: a}"), R"(needs "from" or "template")"},
           {key("{template: '{host', lower: true}"), "a brace has no partner"},
           {key("{template: '{1}'}"), "groups need"},
           {key("{template: a, from: path}"), "names its own sources"},
           {key("{from: path, regx: a}"), "did you mean \"regex\""},
           {key("client_cert"), "never has the key client_cert"},
           {match("path_regex: 'caf\xC3\xA9'"), "as escapes"},
           {match("path_regex: 'a%2fb'"), "in upper case"},
           {match("query: {a: {regex: b, present: true}}"), "either"},
           {match("headers: {a: 1, A: 2}"), "is given twice"},
           {match("client_ip: [10.0.0.0/33]"), "is not a network"},
           {match("client_ip: []"), "the list is empty"},
           {match("not: {}"), "needs a condition"},
           {"{pool: p, rewrite: new}", "a target starts with /"},
           {"{pool: p, rewrite: {template: '/a b'}}", "percent-encode"},
           {"{pool: p, match: {path_prefix: /a}, strip_prefix: true, rewrite: /b}", "not both"},
           {R"({pool: p, request_headers: {set: {A: {template: "a\r\nb"}}}})", "one line"},
           {"{pool: p, request_headers: {add: {Host: a}}}", "set, not added"},
           {"{redirect: {location: example.com}}", "a location starts with"},
           {"{redirect: {location: {template: 'https:///{path}'}}}", "a host must follow"},
           {"{redirect: {location: /a, host: b}}", "gives the whole URL"},
           {"{split: {pools: {p: 0}}}", "a weight above 0"},
           {"{split: {pools: {p: 1, q: 1}}}", "there is no pool \"q\""},
           {"{split: {pools: {p: 1}}, pool: p}", "exactly one of"}}) {
    const std::string error = first_error_of(route);
    const std::string wanted = message;
    INFO(wanted, " in: ", error);
    CHECK(error.find(wanted) != std::string::npos);
  }
}

TEST_CASE("a source after from may have a space after its colon") {
  CHECK(first_error_of("pool: p\n    key:\n      from: header: X-User\n      lower: true").empty());
  CHECK(first_error_of("{pool: p, key: {from: [header: X-User, uri], regex: a}}").empty());
}

}  // namespace
}  // namespace ringway::config
