#include <iostream>
#include <map>

#include <fmt/format.h>

#include "base/text.hpp"
#include "cli/live/api_client.hpp"
#include "cli/terminal.hpp"
#include "config/json_text.hpp"

namespace ringway::cli {
namespace {

std::string count_at(const json::value& object, std::string_view name) {
  return grouped(static_cast<std::size_t>(number_at(object, name)));
}

// A long list is cut to the backends that need attention, unless it was asked for.
void print_pool(const json::value& pool, bool in_full) {
  constexpr std::size_t longest = 20;
  const json::array& backends = pool.at("backends").as_array();
  std::map<std::string, std::size_t, std::greater<>> states;
  Table table({"BACKEND", "ADDRESS", "STATE", ">SHARE", ">ACTIVE", ">SERVED", "REASON"});
  std::size_t shown = 0;
  for (const json::value& backend : backends) {
    const std::string state = text_at(backend, "state");
    ++states[state];
    if (!in_full && backends.size() > longest && (state == "up" || shown == longest)) continue;
    ++shown;
    table.add({text_at(backend, "name"), text_at(backend, "address"), state,
               percent(number_at(backend, "share")), count_at(backend, "active"), count_at(backend, "served"),
               text_at(backend, "reason")});
  }
  std::vector<std::string> summary;
  for (const auto& [state, count] : states) summary.push_back(fmt::format("{} {}", grouped(count), state));
  if (backends.empty()) summary.emplace_back("no backends");
  if (number_at(pool, "queued") > 0) summary.push_back(count_at(pool, "queued") + " in the queue");
  const std::string name = text::printable(text_at(pool, "name"));
  std::cout << fmt::format("pool {} ({}): {}\n", name, text_at(pool, "algorithm"), fmt::join(summary, ", "));
  if (shown > 0) table.print(std::cout);
  if (shown < backends.size()) std::cout << fmt::format("  `ringway status {}` lists them all\n", name);
}

}  // namespace

int status(const StatusArguments& arguments) {
  const json::value found =
      ApiClient(arguments).get(arguments.pool.empty() ? "pools" : "pools/" + escaped(arguments.pool));
  if (arguments.json) {
    std::cout << json_text(found);
  } else if (!arguments.pool.empty()) {
    print_pool(found, true);
  } else {
    for (const json::value& pool : found.as_array()) {
      if (&pool != found.as_array().data()) std::cout << '\n';
      print_pool(pool, false);
    }
  }
  return 0;
}

}  // namespace ringway::cli
