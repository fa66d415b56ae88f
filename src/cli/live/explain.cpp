#include "admin/explain.hpp"

#include <deque>
#include <iostream>

#include <fmt/format.h>

#include "base/text.hpp"
#include "cli/live/api_client.hpp"
#include "cli/pools.hpp"
#include "config/json_text.hpp"

namespace ringway::cli {
namespace {

class ConfiguredPools final : public admin::PoolKnowledge {
 public:
  explicit ConfiguredPools(const config::Config& settings) : settings_(settings) {}

  const config::Pool& settings(const std::string& pool) const override { return settings_.pools.at(pool); }

  bool has_backend_up(const std::string& pool) const override {
    return std::ranges::any_of(settings(pool).backends, [](const config::Backend& backend) {
      return !backend.down && backend.identity.weight > 0;
    });
  }

  Whereabouts locate(const std::string& pool, const upstream::Key& key, std::size_t count) const override {
    const Placement placement = build_placement(settings_, settings(pool));
    const Placement ordered = settings(pool).failover ? placement : all_up(placement);
    Whereabouts found;
    for (const std::size_t backend : backends_of(key, settings(pool), placement, ordered, count))
      found.order.emplace_back(owner_text(placement, backend));
    if (const Owner home = placement.home(placement.position(key.text, key.kind));
        home && !placement.up()[*home])
      found.passed_over.emplace_back(owner_text(placement, home), "down");
    return found;
  }

 private:
  const config::Config& settings_;
};

json::value ask_file(const route::Description& request, const std::string& path) {
  const config::Config settings = inspect(path.empty() ? "ringway.yaml" : path);
  std::deque<route::RouteTable> tables;
  std::vector<const route::RouteTable*> listeners;
  for (const config::Listener& listener : settings.listeners)
    listeners.push_back(&tables.emplace_back(listener, settings.pools));
  if (listeners.empty())
    throw UsageError("the configuration has no listeners; `ringway locate` places a key without one");
  try {
    return admin::explain(request, listeners, ConfiguredPools(settings));
  } catch (const std::invalid_argument& mistake) {
    throw UsageError(mistake.what());
  }
}

json::value ask_proxy(const route::Description& request, const LiveArguments& arguments) {
  std::string path = fmt::format("explain?url={}&method={}&client={}&listener={}", escaped(request.url),
                                 escaped(request.method), escaped(request.client), escaped(request.listener));
  for (const std::string& field : request.fields) path += "&header=" + escaped(field);
  if (request.body) path += "&body=" + escaped(*request.body);
  if (path.size() > 60 * config::kib) throw UsageError("the request is over the limit of 60 KiB for --live");
  return ApiClient(arguments).get(path);
}

void print(const json::value& found) {
  const auto line = [](std::string_view title, std::string_view text) {
    if (!text.empty()) std::cout << fmt::format("{:9}{}\n", title, text::printable(text));
  };
  for (const std::string_view name : {"listener", "route", "status", "pool", "key", "backend"}) {
    const json::value& part = member_at(found, name);
    if (!part.is_null())
      line(name, part.is_string() ? text_at(found, name) : fmt::to_string(part.to_number<int>()));
  }
  std::vector<std::string_view> order;
  for (const json::value& backend : found.at("order").as_array()) order.emplace_back(backend.as_string());
  line("order", fmt::to_string(fmt::join(order, ", ")));
  std::cout << '\n';
  for (const json::value& sentence : found.at("why").as_array())
    std::cout << text::printable(sentence.as_string()) << '\n';
}

}  // namespace

int explain(const ExplainArguments& arguments) {
  const std::string usual_method = arguments.body ? "POST" : "GET";
  const route::Description request{
      arguments.url,      arguments.method.empty() ? usual_method : arguments.method,
      arguments.fields,   arguments.client,
      arguments.listener, arguments.body};
  const json::value found =
      arguments.live ? ask_proxy(request, arguments) : ask_file(request, arguments.config);
  if (arguments.json) {
    std::cout << json_text(found);
  } else {
    print(found);
  }
  return 0;
}

}  // namespace ringway::cli
