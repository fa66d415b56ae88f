#include <iostream>
#include <map>
#include <span>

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
  const json::array& backends = list_at(pool, "backends");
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
  if (has_member(pool, "queued") && number_at(pool, "queued") > 0)
    summary.push_back(count_at(pool, "queued") + " in the queue");
  const std::string name = text::printable(text_at(pool, "name"));
  std::cout << text::printable(fmt::format("pool {} ({}): {}", name, text_at(pool, "algorithm"),
                                           fmt::join(summary, ", ")))
            << '\n';
  if (shown > 0) table.print(std::cout);
  if (shown < backends.size()) std::cout << fmt::format("  `ringway status {}` lists them all\n", name);
}

bool is_out_of_service(const json::value& pool) {
  if (has_member(pool, "serving")) return number_at(pool, "serving") == 0;
  return std::ranges::none_of(list_at(pool, "backends"), [](const json::value& backend) {
    return text_at(backend, "state") == "up" || text_at(backend, "state") == "warming";
  });
}

}  // namespace

int status(const StatusArguments& arguments) {
  const json::value found =
      ApiClient(arguments).get(arguments.pool.empty() ? "pools" : "pools/" + escaped(arguments.pool));
  const std::span<const json::value> pools =
      found.is_array() ? std::span<const json::value>(found.get_array().data(), found.get_array().size())
                       : std::span(&found, 1);
  std::vector<std::string> out_of_service;
  for (const json::value& pool : pools) {
    if (is_out_of_service(pool)) out_of_service.push_back(text_at(pool, "name"));
    if (arguments.json) continue;
    if (&pool != pools.data()) std::cout << '\n';
    print_pool(pool, !arguments.pool.empty());
  }
  if (arguments.json) std::cout << json_text(found);
  for (const std::string& name : out_of_service)
    std::cerr << "ringway: pool " << text::printable(name) << " has no backend in service\n";
  // As for an init script's status, and apart from 1, which is a proxy that does not answer.
  constexpr int not_serving = 3;
  return out_of_service.empty() ? 0 : not_serving;
}

}  // namespace ringway::cli
