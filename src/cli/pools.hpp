// From a configuration file to a Placement, for the commands that only look.
#pragma once

#include <boost/json/value.hpp>

#include "cli/commands.hpp"
#include "config/config.hpp"
#include "ringway/analysis.hpp"
#include "upstream/select/key.hpp"

namespace ringway::cli {

namespace json = boost::json;

/// Prints its warnings.
config::Config inspect(const std::string& path);

/// The pool of this name, or the only one. Throws UsageError, also for a pool without keys.
const config::Pool& choose_pool(const config::Config& settings, const std::string& name);

/// Looks up discovered members, and says so. Those that are not meant to serve are down.
Placement build_placement(const config::Config& settings, const config::Pool& pool);

/// Ignores the names that are not its backends'.
Placement with_down(const Placement& placement, const std::vector<std::string>& down);

Placement all_up(const Placement& placement);

/// A key's first backends that are up in `live`, beyond its copies too if so many are asked for. `ordered` is
/// the same, or without failover has all up.
std::vector<std::size_t> backends_of(const upstream::Key& key, const config::Pool& pool,
                                     const Placement& live, const Placement& ordered, std::size_t count);

/// Throws UsageError for a name that none of the placements has.
void check_backend_names(const std::vector<std::string>& names, const std::vector<Placement>& placements);

std::string_view owner_text(const Placement& placement, Owner owner);

/// A bound of a range. Hashes are hexadecimal text, because JSON readers round large numbers.
std::string bound_text(RangeUnit unit, std::uint64_t bound);
json::value bound_json(RangeUnit unit, std::uint64_t bound);

}  // namespace ringway::cli
