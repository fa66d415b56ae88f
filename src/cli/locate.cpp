#include <algorithm>
#include <iostream>

#include "cli/key_list.hpp"
#include "cli/pools.hpp"
#include "route/typed_key.hpp"

namespace ringway::cli {

int locate(const LocateArguments& arguments) {
  const config::Config settings = inspect(arguments.config);
  const config::Pool& pool = choose_pool(settings, arguments.pool);
  const Placement placement = with_down(build_placement(settings, pool), arguments.down);
  check_backend_names(arguments.down, {placement});
  if (!placement.owner("")) throw std::runtime_error("no backend is up");
  if (std::ranges::count(arguments.keys, "") > 0)
    throw UsageError("an empty key has no backend: it counts as missing");

  const route::PoolKeys keys(pool, settings);
  const Placement ordered = pool.failover ? placement : all_up(placement);
  const auto print = [&](std::string_view typed) {
    const auto key = keys.read(typed);
    const auto found =
        backends_of({key.text, key.kind, false, key.pin}, pool, placement, ordered, arguments.replicas);
    std::cout << typed;
    for (const std::size_t backend : found) std::cout << '\t' << owner_text(placement, backend);
    if (found.empty()) std::cout << '\t' << owner_text(placement, std::nullopt);
    std::cout << '\n';
  };
  for (const std::string& key : arguments.keys) print(key);
  if (arguments.keys.empty()) for_each_key("-", print);
  return 0;
}

}  // namespace ringway::cli
