#include <algorithm>
#include <iostream>

#include <fmt/core.h>

#include "admin/views.hpp"
#include "cli/pools.hpp"
#include "cli/terminal.hpp"
#include "config/json_text.hpp"

namespace ringway::cli {
namespace {

struct Report {
  const config::Pool& pool;
  const Placement& placement;
  Shares of_keys = ringway::shares(placement);
  std::vector<double> of_weight = weight_shares(placement.backends(), placement.up());
  std::optional<RangeUnit> ranges = {};

  void print_json() const {
    json::array backends;
    for (std::size_t i = 0; i < of_weight.size(); ++i) {
      const Backend& backend = placement.backends()[i];
      backends.emplace_back(json::object{{"name", backend.name},
                                         {"weight", backend.weight},
                                         {"up", static_cast<bool>(placement.up()[i])},
                                         {"share", of_keys.of_backend[i]},
                                         {"weight_share", of_weight[i]}});
    }
    json::object out{{"pool", pool.name},
                     {"algorithm", pool.placement.algorithm},
                     {"exact", of_keys.samples == 0},
                     {"samples", of_keys.samples},
                     {"backends", std::move(backends)}};
    if (ranges) {
      json::array& listed = out["ranges"].emplace_array();
      for_each_range(placement, placement, [&, unit = *ranges](const Range& range) {
        listed.emplace_back(json::object{{"first", bound_json(unit, range.first)},
                                         {"last", bound_json(unit, range.last)},
                                         {"backend", admin::owner_json(placement, range.from)}});
      });
    }
    std::cout << json_text(out);
  }

  void print_table() const {
    std::cout << fmt::format("pool {}: {}, {}, {}\n\n", pool.name, pool.placement.algorithm,
                             counted(of_weight.size(), "backend"), method_text(of_keys.samples));
    Table table({"BACKEND", ">WEIGHT", ">OF WEIGHT", ">OF KEYS", ""});
    const double largest = std::ranges::max(of_keys.of_backend);
    double busiest = 0;
    for (std::size_t i = 0; i < of_weight.size(); ++i) {
      const Backend& backend = placement.backends()[i];
      const double share = of_keys.of_backend[i];
      const char* role = backend.backup ? "backup" : "";
      table.add({backend.name, std::to_string(backend.weight), percent(of_weight[i]), percent(share),
                 placement.up()[i] ? role : "down"},
                share > 0 ? share / largest : 0);
      if (of_weight[i] > 0) busiest = std::max(busiest, share / of_weight[i]);
    }
    table.print(std::cout);
    if (busiest > 0)
      std::cout << fmt::format("\nThe busiest backend holds {:.3f} times what its weight asks for.\n",
                               busiest);
    if (!ranges) return;
    std::cout << "\nFIRST\tLAST\tBACKEND\n";
    for_each_range(placement, placement, [&, unit = *ranges](const Range& range) {
      std::cout << bound_text(unit, range.first) << '\t' << bound_text(unit, range.last) << '\t'
                << owner_text(placement, range.from) << '\n';
    });
  }
};

}  // namespace

int shares(const SharesArguments& arguments) {
  const config::Config settings = inspect(arguments.config);
  const config::Pool& pool = choose_pool(settings, arguments.pool);
  const Placement placement = with_down(build_placement(settings, pool), arguments.down);
  check_backend_names(arguments.down, {placement});
  const auto unit = arguments.ranges ? range_unit(placement, placement) : std::nullopt;
  if (arguments.ranges && !unit) {
    throw UsageError(fmt::format("--ranges: {} has no hash ranges or slots; ring and maglev have",
                                 pool.placement.algorithm));
  }
  const Report report{.pool = pool, .placement = placement, .ranges = unit};
  if (arguments.json) {
    report.print_json();
  } else {
    report.print_table();
  }
  return 0;
}

}  // namespace ringway::cli
