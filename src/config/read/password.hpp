// The rule for a password of Redis or memcached, wherever it comes from.
#pragma once

#include "config/common.hpp"
#include "config/section.hpp"

namespace ringway::config {

/// Reports against `key`, without quoting the password.
void check_password(const Section& section, std::string_view key, std::string_view password,
                    Protocol protocol);

}  // namespace ringway::config
