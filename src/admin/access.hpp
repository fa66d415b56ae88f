// Who may use /api.
#pragma once

#include <optional>
#include <string>

#include "base/address.hpp"
#include "http/head.hpp"

namespace ringway::admin {

struct Denial {
  int status;
  std::string_view reason;
};

/// With a token, whoever has it. Without one, local programs but no foreign web page.
std::optional<Denial> check_access(const http::Head& request, const Address& listen,
                                   const std::optional<std::string>& token);

}  // namespace ringway::admin
