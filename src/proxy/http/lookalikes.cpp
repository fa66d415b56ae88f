#include "proxy/http/lookalikes.hpp"

#include <algorithm>

#include "base/text.hpp"

namespace ringway::proxy {

// CGI and its heirs turn every other character of a name into an underscore.
bool looks_like(std::string_view name, std::string_view wanted) {
  return std::ranges::equal(name, wanted, [](char a, char b) {
    return text::is_alnum(a) ? text::lower(a) == text::lower(b) : !text::is_alnum(b);
  });
}

void remove_lookalikes(http::Fields& fields, std::span<const std::string> names) {
  fields.remove_if([&](std::string_view name) {
    return std::ranges::any_of(names, [&](std::string_view reserved) { return looks_like(name, reserved); });
  });
}

}  // namespace ringway::proxy
