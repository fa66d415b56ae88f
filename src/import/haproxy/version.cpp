#include "import/haproxy/version.hpp"

#include <array>
#include <tuple>

#include "base/text.hpp"
#include "expr/pattern.hpp"

namespace ringway::import::haproxy {

std::optional<Version> Version::parse(std::string_view text) {
  static const expr::Pattern numbers(R"((?:^v?|\s)(\d{1,3})\.(\d{1,3})(?:\.(\d{1,4}))?(?:$|[^\d.]))");
  std::array<std::string_view, 4> groups;
  if (!numbers.search(text, groups)) return std::nullopt;
  const auto number = [&](std::size_t i) { return text::to_number<unsigned>(groups[i]); };
  return Version{number(1).value_or(0), number(2).value_or(0), number(3)};
}

bool Version::is_at_least(const Version& other) const {
  return std::tuple(major, minor, patch.value_or(0)) >=
         std::tuple(other.major, other.minor, other.patch.value_or(0));
}

}  // namespace ringway::import::haproxy
