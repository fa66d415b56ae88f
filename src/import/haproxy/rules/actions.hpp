// What a rule does to the requests that meet its condition.
#pragma once

#include <optional>
#include <string_view>

#include "import/haproxy/rules/request.hpp"

namespace ringway::import::haproxy {

enum class Then : std::uint8_t {
  go_on,
  skip_the_rest,  // of this section's rules of this kind
  answer,         // with what is now in Request::route
  close,
  show_stats,
};

/// Why the rule makes no difference to any request, if it does not.
std::optional<std::string_view> why_harmless(const Rule& rule);

/// For all but use_backend. Throws std::invalid_argument.
Then act(const Rule& rule, const Proxy& section, Original& original, Request& request);

/// What HAProxy adds once the rules have run: `option forwardfor` and `unique-id-header`.
void add_own_fields(Original& original, Request& request);

}  // namespace ringway::import::haproxy
