// The keys of one pool, out of whatever file `plan --keys` is given.
#pragma once

#include <functional>

#include "cli/commands.hpp"
#include "config/config.hpp"

namespace ringway::cli {

/// Says on standard error what it took for the key, unless the file is a plain list. Throws UsageError where
/// it cannot tell.
void for_each_key_of(const config::Pool& pool, const config::Config& settings, const PlanArguments& arguments,
                     const std::function<void(std::string_view key)>& visit);

}  // namespace ringway::cli
