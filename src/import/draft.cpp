#include "import/draft.hpp"

#include <algorithm>
#include <map>
#include <set>

#include "base/file.hpp"
#include "base/text.hpp"
#include "config/load.hpp"
#include "import/tidy.hpp"
#include "route/advice.hpp"

namespace ringway::import {
namespace {

constexpr std::string_view draft_name = "draft";

struct Complaint {
  std::vector<const Yaml*> holders;
  std::string message;
};

// The loader writes draft:LINE:COLUMN: MESSAGE, and then an excerpt.
Complaint trace(std::string_view said, const YamlText& written) {
  said = text::take_until(said, '\n');
  std::string_view rest = said.substr(std::min(draft_name.size() + 1, said.size()));
  const std::size_t line = text::to_number<std::size_t>(text::take_until(rest, ':')).value_or(0);
  if (line == 0 || line > written.holders.size())
    return {{}, std::string(text::trim(said.substr(draft_name.size() + 1)))};
  text::take_until(rest, ':');
  return {written.holders[line - 1], std::string(text::trim(rest))};
}

Place blame_for(const Complaint& complaint, Place outermost) {
  for (const Yaml* holder : complaint.holders) {
    if (!holder->origin.file.empty()) outermost = holder->origin;
  }
  return outermost;
}

bool speaks_http(const Yaml& listener) {
  const Yaml* protocol = listener.find("protocol");
  return protocol == nullptr || protocol->empty() || protocol->text() == "http";
}

// Returns whether there were any. Routes are compared in pairs, so a very long list is left as it is.
bool drop_shadowed_routes(Yaml& root, const config::Config& loaded, const YamlText& written,
                          Findings& findings) {
  constexpr std::size_t most_routes = 5000;
  std::set<const Yaml*> shadowed;
  for (const config::Listener& listener : loaded.listeners) {
    if (listener.routes.size() > most_routes) continue;
    for (const std::string& warning : route::shadowed_routes(route::RouteTable(listener, loaded.pools))) {
      constexpr std::size_t route_level = 3;  // below listeners, a listener and routes
      shadowed.insert(trace(warning, written).holders.at(route_level));
    }
  }
  for (const Yaml* route : shadowed)
    findings.harmless(route->origin,
                      "a route for this is left out, because earlier ones take all its requests");
  for (auto& entry : root["listeners"].entries())
    entry.second["routes"].entries().remove_if(
        [&](const Yaml::Entry& route) { return shadowed.contains(&route.second); });
  return !shadowed.empty();
}

// Takes out of the draft the smallest parts that hold the loader's complaints.
class Salvage {
 public:
  explicit Salvage(Yaml& root) : root_(root) {}

  void condemn(const Complaint& complaint, const Place& blame) {
    for (const Yaml* holder : complaint.holders) condemned_.emplace(holder, blame);
  }

  void apply() {
    for (auto& [name, pool] : root_["pools"].entries()) {
      if (const Place* blame = blame_on(&pool)) {
        lost_pools_.emplace(name, *blame);
        pool = Yaml();
      }
    }
    for (auto& entry : root_["listeners"].entries()) salvage_listener(entry.second);
  }

 private:
  const Place* blame_on(const Yaml* part) const {
    const auto found = condemned_.find(part);
    return found == condemned_.end() ? nullptr : &found->second;
  }

  const Place* blame_on_pool_of(const Yaml& user) const {
    const Yaml* pool = user.find("pool");
    const auto found = pool != nullptr ? lost_pools_.find(pool->text()) : lost_pools_.end();
    return found == lost_pools_.end() ? nullptr : &found->second;
  }

  void salvage_listener(Yaml& listener) {
    if (listener.empty()) return;
    Yaml& routes = listener["routes"];
    if (blame_on(&listener) != nullptr && blame_on(&routes) == nullptr) {
      listener = Yaml();
      return;
    }
    if (const Place* blame = blame_on_pool_of(listener)) {
      listener.erase("pool");
      condemned_.emplace(&add_route(listener, *blame, {}), *blame);
    }
    for (auto& entry : routes.entries()) {
      Yaml& route = entry.second;
      const Place* blame = blame_on(&route) != nullptr ? blame_on(&route) : blame_on_pool_of(route);
      if (blame == nullptr) continue;
      // Without its conditions, nobody knows which requests the route took.
      if (!speaks_http(listener) || blame_on(route.find("match")) != nullptr)
        return refuse_listener(listener, *blame);
      refuse(route, *blame);
    }
  }

  Yaml& root_;
  std::map<const Yaml*, Place> condemned_;
  std::map<std::string, Place> lost_pools_;
};

}  // namespace

Yaml& Draft::add_listener(const Place& origin, const std::string& listen) {
  Yaml& listener = root_["listeners"].add({});
  listener.origin = origin;
  const auto port = text::to_number<std::uint16_t>(listen);
  listener["listen"] = port ? Yaml(*port) : Yaml(listen);
  // The admin server's own port.
  if (listen == "9901" || listen.ends_with(":9901")) root_["admin"] = Yaml::word("off");
  return listener;
}

Yaml& Draft::pool(const Place& origin, const std::string& name) {
  Yaml& pool = root_["pools"][name];
  if (pool.origin.file.empty()) pool.origin = origin;
  return pool;
}

bool Draft::has_pool(const std::string& name) const {
  const Yaml* pools = root_.find("pools");
  return pools != nullptr && pools->find(name) != nullptr;
}

std::optional<std::string> Draft::finish(const Place& original, Findings& findings) {
  // The loader stops at a hundred errors, and a repair can bring another to light.
  constexpr int max_rounds = 8;
  for (int round = 0; round < max_rounds; ++round) {
    tidy(root_);
    if (root_.empty()) break;
    const YamlText written = write_yaml(root_);
    try {
      const config::Loaded loaded =
          config::parse(written.text, std::string(draft_name), config::Purpose::inspect);
      if (drop_shadowed_routes(root_, loaded.config, written, findings)) continue;
      for (const std::string& warning : loaded.warnings) {
        const Complaint complaint = trace(warning, written);
        findings.note(blame_for(complaint, original), complaint.message);
      }
      if (loaded.config.listeners.empty() && findings.untranslated_count() == 0)
        findings.note(
            original,
            "nothing listens here, so the result is for `locate` and `plan` until you add a listener");
      return write_yaml(root_, true).text;
    } catch (const Invalid& invalid) {
      Salvage salvage(root_);
      for (const std::string& error : invalid.errors()) {
        const Complaint complaint = trace(error, written);
        const Place blame = blame_for(complaint, original);
        findings.untranslated(blame, "Ringway cannot take this: " + complaint.message);
        salvage.condemn(complaint, blame);
      }
      salvage.apply();
    }
  }
  if (findings.untranslated_count() == 0)
    findings.untranslated(original, "there is nothing to proxy in this file");
  return std::nullopt;
}

Yaml& add_route(Yaml& listener, const Place& origin, Yaml match) {
  Yaml& route = listener["routes"].add({});
  route.origin = origin;
  route["match"] = std::move(match);
  return route;
}

void refuse(Yaml& route, const Place& blame) {
  route.comment = "Not translated: " + blame.text();
  route.entries().remove_if([](const Yaml::Entry& entry) { return entry.first != "match"; });
  route["respond"]["status"] = 501;
}

void refuse_listener(Yaml& listener, const Place& blame) {
  if (!speaks_http(listener)) {
    listener = Yaml();
    return;
  }
  listener.erase("pool");
  listener["routes"] = Yaml();
  refuse(add_route(listener, blame, {}), blame);
}

}  // namespace ringway::import
