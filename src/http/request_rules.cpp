#include "http/request_rules.hpp"

#include "base/text.hpp"
#include "http/url.hpp"

namespace ringway::http {
namespace {

// The target's authority overrides Host (RFC 9112, section 3.2.2).
bool split_absolute_target(Head& request) {
  const std::string_view target = request.target;
  if (!text::istarts_with(target, "http://") && !text::istarts_with(target, "https://")) return false;
  const std::size_t start = target.find("//") + 2;
  const std::size_t end = std::min(target.find_first_of("/?", start), target.size());
  if (start == end) return false;
  request.target_scheme = text::istarts_with(target, "https") ? "https" : "http";
  request.fields.set("Host", target.substr(start, end - start));
  request.target.erase(0, end);
  if (request.target.empty() && request.method == "OPTIONS") {
    request.target = "*";  // section 3.2.4
  } else if (!request.target.starts_with('/')) {
    request.target.insert(0, 1, '/');
  }
  return true;
}

}  // namespace

std::optional<Problem> admit_request(Head& request) {
  if (request.method == "CONNECT") return bad_request("CONNECT is not supported", 501);

  int hosts = 0;
  request.fields.for_each(Name::host, [&](std::string_view) { ++hosts; });
  if (hosts > 1 || (hosts == 0 && request.version != Version::http10)) {
    return bad_request("a request needs exactly one Host");
  }
  const bool whole_server = request.target == "*" && request.method == "OPTIONS";
  const auto forbidden = [](char letter) {
    return text::is_control(letter) || letter == ' ' || letter == '#';
  };
  if (std::ranges::any_of(request.target, forbidden) ||
      !(request.target.starts_with('/') || whole_server || split_absolute_target(request))) {
    return bad_request("the target is malformed");
  }
  if (!is_authority(request.fields.find(Name::host).value_or(""))) return bad_request("Host is malformed");
  return std::nullopt;
}

}  // namespace ringway::http
