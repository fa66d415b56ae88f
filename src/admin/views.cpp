#include "admin/views.hpp"

#include "admin/move_views.hpp"
#include "admin/overview/readings.hpp"
#include "http/url.hpp"
#include "route/typed_key.hpp"
#include "telemetry/access_log.hpp"
#include "telemetry/log.hpp"
#include "upstream/moves/past.hpp"

namespace ringway::admin {

const Placement& placement_of(const upstream::Pool& pool) {
  const upstream::Snapshot& snapshot = *pool.snapshot();
  if (!snapshot.placement)
    throw std::invalid_argument(snapshot.roster->settings->placement.algorithm + " does not place keys");
  return *snapshot.placement;
}

json::object backend_view(const upstream::Pool& pool, std::size_t member) {
  const upstream::Snapshot& snapshot = *pool.snapshot();
  const Backend& identity = snapshot.roster->identities[member];
  const upstream::Endpoint& endpoint = *snapshot.roster->members[member].endpoint;
  const auto& counters = pool.standing(member).stats->per_worker;
  std::uint64_t failed_attempts = 0;
  std::uint64_t server_errors = 0;
  for (const upstream::BackendCounters& one : counters) {
    for (const telemetry::Counter& errors : one.errors) failed_attempts += errors.value();
    one.responses.for_each([&](telemetry::ListenerName, int status, std::uint64_t count) {
      if (status >= 500) server_errors += count;
    });
  }
  return {{"name", identity.name},
          {"address", address_text(endpoint)},
          {"weight", identity.weight},
          {"zone", identity.zone},
          {"backup", identity.backup},
          {"state", name_of(pool.state(member))},
          {"reason", snapshot.statuses[member].reason},
          {"share", pool.share(member)},
          {"active", counters.sum(&upstream::BackendCounters::active)},
          {"served", counters.sum(&upstream::BackendCounters::selections)},
          {"failed_attempts", failed_attempts},
          {"server_errors", server_errors}};
}

json::object pool_view(const upstream::Pool& pool) {
  const upstream::Snapshot& snapshot = *pool.snapshot();
  json::array backends;
  for (std::size_t member = 0; member < snapshot.statuses.size(); ++member)
    backends.emplace_back(backend_view(pool, member));
  return {{"name", snapshot.roster->settings->name},
          {"algorithm", snapshot.roster->settings->placement.algorithm},
          {"fingerprint", snapshot.placement ? json::value(snapshot.fingerprint) : nullptr},
          {"serving", census_of(pool).serving},
          {"failover", fails_over(snapshot.settings())},
          {"queued", pool.link()->stats->line->length.load()},
          {"moves", moves_view(pool)},
          {"backends", std::move(backends)}};
}

json::object locate_view(const upstream::Pool& pool, std::span<const route::RouteTable* const> listeners,
                         std::string_view query) {
  constexpr std::size_t longest_order = 1000;
  const std::string typed = http::decoded(http::find_parameter(query, "key").value_or(""), true);
  if (typed.empty()) throw std::invalid_argument("give a key, as in ?key=user-42");
  const upstream::Snapshot& snapshot = *pool.snapshot();
  const Placement& placement = placement_of(pool);
  const auto key = route::PoolKeys(*snapshot.roster->settings, listeners).read(typed);
  const Position position = placement.position(key.text, key.kind);

  const upstream::Key sought{.text = key.text, .kind = key.kind, .pin = key.pin};
  const upstream::Itinerary found =
      itinerary(snapshot, upstream::Weights(snapshot, net::now()), sought, longest_order);
  json::array order;
  for (const std::size_t member : found.order) order.emplace_back(name_at(snapshot, member));
  json::array passed;
  for (const auto& [member, reason] : found.passed) {
    passed.emplace_back(json::object{{"backend", name_at(snapshot, member)},
                                     {"reason", upstream::reason_names[static_cast<std::size_t>(reason)]}});
  }
  const auto place = place_of(placement, position);
  return {{"key", typed},
          {"backend", order.empty() ? nullptr : order.front()},
          {"order", order},
          {"passed_over", std::move(passed)},
          {"previous", former_owners_view(snapshot, sought)},
          {"key_hash", fmt::format("{:016x}", telemetry::key_hash(key.text))},
          {"place", place ? json::value(*place) : nullptr}};
}

json::array hot_keys_view(const upstream::Pool& pool) {
  json::array keys;
  for (const auto& [key, share] : pool.hot_keys().hottest()) {
    const std::string hash = fmt::format("{:016x}", key.hash);
    keys.emplace_back(json::object{
        {"key", key.text.empty() ? "hash:" + hash : key.text}, {"key_hash", hash}, {"share", share}});
  }
  return keys;
}

json::array events_view(const upstream::EventLog& events) {
  json::array shown;
  for (const upstream::Event& event : events.recent()) {
    json::array changes;
    for (const auto& change : event.changes) {
      changes.emplace_back(
          json::object{{"backend", change.backend}, {"change", change.what}, {"reason", change.reason}});
    }
    json::array moves;
    for (const auto& stage : event.moves)
      moves.emplace_back(
          json::object{{"number", stage.number}, {"phase", stage.phase}, {"share", stage.share}});
    std::string time;
    log::append_timestamp(time, event.time);
    shown.emplace_back(json::object{{"time", time},
                                    {"pool", event.pool},
                                    {"summary", event.summary()},
                                    {"moved", event.moved},
                                    {"moving", event.moving},
                                    {"stranded", event.stranded.value_or(0)},
                                    {"moves", std::move(moves)},
                                    {"changes", std::move(changes)}});
  }
  return shown;
}

}  // namespace ringway::admin
