// The keys of one pool, out of whatever file `plan --keys` is given.
#pragma once

#include <functional>

#include "cli/commands.hpp"
#include "config/config.hpp"

namespace ringway::cli {

/// `is_line` if the key is a line of a plain list, and not cut out of one or decoded.
using KeyVisitor = std::function<void(std::string_view key, bool is_line)>;

/// Says on standard error what it took for the key, unless the file is a plain list. Throws UsageError where
/// it cannot tell.
void for_each_key_of(const config::Pool& pool, const config::Config& settings, const PlanArguments& arguments,
                     const KeyVisitor& visit);

}  // namespace ringway::cli
