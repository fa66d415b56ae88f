#include <algorithm>
#include <iostream>

#include "cli/key_list.hpp"
#include "cli/pools.hpp"
#include "route/typed_key.hpp"

namespace ringway::cli {

namespace {

Owner pinned_backend(const Placement& placement, std::uint64_t pin) {
  for (std::size_t i = 0; pin != 0 && i < placement.backends().size(); ++i) {
    const Backend& backend = placement.backends()[i];
    if (placement.up()[i] && backend.weight > 0 && upstream::pin_token(backend.name) == pin) return i;
  }
  return std::nullopt;
}

}  // namespace

int locate(const LocateArguments& arguments) {
  const config::Config settings = inspect(arguments.config);
  const config::Pool& pool = choose_pool(settings, arguments.pool);
  const Placement placement = with_down(build_placement(settings, pool), arguments.down);
  check_backend_names(arguments.down, {placement});
  if (!placement.owner("")) throw std::runtime_error("no backend is up");
  if (std::ranges::count(arguments.keys, "") > 0)
    throw UsageError("an empty key has no backend: it counts as missing");

  const route::PoolKeys keys(pool, settings);
  const auto print = [&](std::string_view typed) {
    const auto key = keys.read(typed);
    Order order = placement.order(placement.position(key.text, key.kind));
    const Owner pinned = pinned_backend(placement, key.pin);
    std::cout << typed;
    for (std::size_t shown = 0; shown < arguments.replicas; ++shown) {
      Owner backend = shown == 0 && pinned ? pinned : order.next();
      if (shown > 0 && backend == pinned) backend = order.next();
      if (!backend) break;
      std::cout << '\t' << owner_text(placement, backend);
    }
    std::cout << '\n';
  };
  for (const std::string& key : arguments.keys) print(key);
  if (arguments.keys.empty()) for_each_key("-", print);
  return 0;
}

}  // namespace ringway::cli
