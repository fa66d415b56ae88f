#include <iostream>

#include <boost/json/value.hpp>

#include "cli/commands.hpp"
#include "cli/terminal.hpp"
#include "config/json_text.hpp"
#include "route/advice.hpp"
#include "server/plan.hpp"

namespace ringway::cli {
namespace {

namespace json = boost::json;

struct Findings {
  std::vector<std::string> warnings;
  std::string effective;
  std::string summary;
};

Findings examine(const std::string& path) {
  config::Loaded loaded = config::load(path);
  std::string effective = std::move(loaded.effective);
  const server::Plan plan(std::move(loaded));
  std::vector<std::string> warnings = plan.warnings;
  for (const auto& listener : plan.listeners)
    std::ranges::move(route::shadowed_routes(listener->routes), std::back_inserter(warnings));
  return {std::move(warnings), std::move(effective),
          counted(plan.listeners.size(), "listener") + ", " + counted(plan.pools.size(), "pool")};
}

int check_to_json(const CheckArguments& arguments) {
  std::vector<std::string> errors;
  std::vector<std::string> warnings;
  try {
    warnings = examine(arguments.config).warnings;
  } catch (const Invalid& invalid) {
    errors = invalid.errors();
  }
  const bool passes = errors.empty() && (warnings.empty() || !arguments.strict);
  std::cout << json_text(json::object{{"valid", passes},
                                      {"errors", json::array(errors.begin(), errors.end())},
                                      {"warnings", json::array(warnings.begin(), warnings.end())}});
  return passes ? 0 : 2;
}

}  // namespace

int check(const CheckArguments& arguments) {
  if (arguments.json) return check_to_json(arguments);
  const auto [warnings, effective, summary] = examine(arguments.config);
  for (const std::string& warning : warnings) std::cerr << printable_lines(warning) << '\n';
  if (arguments.strict && !warnings.empty())
    throw UsageError(arguments.config + " has " + counted(warnings.size(), "warning") +
                     ", and --strict allows none");
  std::cout << (arguments.print ? effective : arguments.config + " is valid: " + summary + '\n');
  return 0;
}

}  // namespace ringway::cli
