#include <fmt/core.h>

#include "admin/explain.hpp"
#include "base/text.hpp"
#include "http/url.hpp"
#include "upstream/moves/past.hpp"
#include "upstream/select/home.hpp"
#include "upstream/select/walk.hpp"

namespace ringway::admin {
namespace {

class RunningPools final : public PoolKnowledge {
 public:
  explicit RunningPools(const upstream::Pools& pools) : pools_(pools) {}

  const config::Pool& settings(const std::string& pool) const override {
    return find(pool).snapshot()->settings();
  }

  bool has_backend_up(const std::string& pool) const override { return find(pool).is_serving(); }

  Whereabouts locate(const std::string& name, const upstream::Key& key, std::size_t count) const override {
    const upstream::Snapshot& snapshot = *find(name).snapshot();
    const auto name_of_member = [&](std::size_t member) { return name_at(snapshot, member); };
    const upstream::Itinerary found =
        itinerary(snapshot, upstream::Weights(snapshot, net::now()), key, count);
    Whereabouts result;
    for (const std::size_t member : found.order) result.order.push_back(name_of_member(member));
    const auto home = upstream::home_of(snapshot, key);
    if (home && !snapshot.usable[*home])
      result.passed_over.emplace_back(name_of_member(*home), state_text(snapshot, *home));
    for (const auto& [member, reason] : found.passed)
      result.passed_over.emplace_back(name_of_member(member),
                                      upstream::reason_names[static_cast<std::size_t>(reason)]);
    return result;
  }

 private:
  const upstream::Pool& find(const std::string& name) const {
    const auto found = pools_.find(name);
    if (found == pools_.end() || !found->second->snapshot())
      throw std::invalid_argument(fmt::format("pool {} is not ready yet", name));
    return *found->second;
  }

  const upstream::Pools& pools_;
};

route::Description description_in(std::string_view query) {
  route::Description request;
  while (!query.empty()) {
    std::string_view parameter = text::take_until(query, '&');
    const std::string_view name = text::take_until(parameter, '=');
    std::string value = http::decoded(parameter, true);
    if (name == "url") {
      request.url = std::move(value);
    } else if (name == "method") {
      request.method = std::move(value);
    } else if (name == "header") {
      request.fields.push_back(std::move(value));
    } else if (name == "client") {
      request.client = std::move(value);
    } else if (name == "listener") {
      request.listener = std::move(value);
    } else if (name == "body") {
      request.body = std::move(value);
    } else {
      throw std::invalid_argument("the parameters are url, method, header, client, listener and body");
    }
  }
  if (request.url.empty()) throw std::invalid_argument("give a URL, as in ?url=/img/a.png");
  return request;
}

}  // namespace

boost::json::object explain_view(const Controls& controls, std::string_view query) {
  std::vector<const route::RouteTable*> tables;
  for (const auto& listener : controls.listeners()) tables.push_back(&listener->routes);
  return explain(description_in(query), tables, RunningPools(controls.pools()));
}

}  // namespace ringway::admin
