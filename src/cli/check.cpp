#include <iostream>

#include "cli/commands.hpp"
#include "cli/terminal.hpp"
#include "server/plan.hpp"

namespace ringway::cli {

int check(const CheckArguments& arguments) {
  config::Loaded loaded = config::load(arguments.config);
  const std::string effective = std::move(loaded.effective);
  const server::Plan plan(std::move(loaded));
  for (const std::string& warning : plan.warnings) std::cerr << warning << '\n';
  if (arguments.print) {
    std::cout << effective;
  } else {
    std::cout << arguments.config << " is valid: " << counted(plan.listeners.size(), "listener") << ", "
              << counted(plan.pools.size(), "pool") << '\n';
  }
  return 0;
}

}  // namespace ringway::cli
