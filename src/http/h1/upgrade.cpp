#include "http/h1/upgrade.hpp"

#include <array>

#include "base/text.hpp"

namespace ringway::http {
namespace {

std::string_view take_item(std::string_view& list) {
  return text::trim(text::take_until(list, ','));
}

std::string_view name_of(std::string_view protocol) {
  return protocol.substr(0, protocol.find('/'));
}

bool carries_http(std::string_view name) {
  constexpr std::array<std::string_view, 4> names{"h2c", "h2", "http", "tls"};
  // Drafts of HTTP/2 went by such names as h2c-14, and some servers still know them.
  const std::string_view stem = name.substr(0, name.find('-'));
  return std::ranges::any_of(names, [&](std::string_view known) { return text::iequals(stem, known); });
}

// A server may split a malformed item where Ringway does not, and find h2c in it.
bool is_protocol(std::string_view item) {
  const std::string_view name = name_of(item);
  return text::is_token(name) && (name == item || text::is_token(item.substr(name.size() + 1)));
}

}  // namespace

std::string relayable_upgrades(std::string_view offered) {
  constexpr int most_protocols = 16;
  std::string kept;
  for (int count = 0; count < most_protocols && !offered.empty(); ++count) {
    const std::string_view item = take_item(offered);
    if (!is_protocol(item) || carries_http(name_of(item))) continue;
    kept.append(kept.empty() ? "" : ", ").append(text::iequals(item, "websocket") ? "websocket" : item);
  }
  return kept;
}

bool offers(std::string_view offered, std::string_view protocols) {
  const auto is_offered = [&](std::string_view name) {
    for (std::string_view rest = offered; !rest.empty();) {
      if (text::iequals(name_of(take_item(rest)), name)) return true;
    }
    return false;
  };
  do {
    if (!is_offered(name_of(take_item(protocols)))) return false;
  } while (!protocols.empty());
  return true;
}

}  // namespace ringway::http
