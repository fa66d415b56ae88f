#include "admin/move_views.hpp"

#include <functional>
#include <span>

#include "upstream/select/passage.hpp"

namespace ringway::admin {
namespace {

namespace json = boost::json;
using telemetry::Metric;
using upstream::Move;
using upstream::MoveCounters;

constexpr Metric active{"moves_active",
                        "Changes of placement that the pool remembers, or that previous states."};
constexpr Metric progress{"move_progress_ratio",
                          "The part of the moving keys that have changed hands; 1 in a settled pool."};
constexpr Metric copies{"move_copies_total", "Copies of reads, to warm a new owner or a standby."};
constexpr Metric copies_active{"move_copies_active", "Copies under way."};
constexpr Metric fallbacks{"move_fallbacks_total", "Reads that went on to another of their key's owners."};
constexpr Metric deletes{"move_deletes_total", "Deletes that also went to a former owner or a standby."};
constexpr Metric headers{"move_headers_total", "Requests that named their key's former owner."};
constexpr Metric writes{"move_writes_total",
                        "Writes that later reads must respect, by whether there was room to note them."};

std::span<const Move> moves_of(const upstream::Pool& pool) {
  const auto& past = pool.snapshot()->past;
  return past ? std::span(past->moves) : std::span<const Move>();
}

double overall_progress(const upstream::Pool& pool) {
  double moving = 0;
  double moved = 0;
  for (const Move& move : moves_of(pool)) {
    if (!move.is_handing_over()) continue;
    moving += move.share;
    moved += move.share * move.progress(net::now());
  }
  return moving > 0 ? moved / moving : 1;
}

template <class Pick>
std::uint64_t total(const upstream::Pool& pool, Pick pick) {
  return pool.link()->stats->per_worker.sum(
      [&](const upstream::PoolCounters& one) -> auto& { return pick(one.moves); });
}

// Calls `visit` with the name and the total of each result.
template <class Pick, class Visit>
void for_each_result(const upstream::Pool& pool, std::span<const std::string_view> names, Pick pick,
                     Visit visit) {
  for (std::size_t i = 0; i < names.size(); ++i)
    visit(names[i], total(pool, [&](const MoveCounters& one) -> auto& { return pick(one)[i]; }));
}

auto copies_of(std::size_t kind) {
  return [kind](const MoveCounters& one) -> auto& { return one.copies[kind]; };
}

json::value seconds_until(net::Time time) {
  if (time == net::Time::max()) return nullptr;
  return std::max(std::chrono::duration<double>(time - net::now()).count(), 0.0);
}

json::array outsiders_view(const upstream::Snapshot& snapshot) {
  json::array shown;
  for (std::size_t i = snapshot.statuses.size(); snapshot.past && i < snapshot.past->reach.size(); ++i) {
    const upstream::Roster::Member& member = member_at(snapshot, i);
    shown.emplace_back(json::object{{"name", member.stats->name},
                                    {"address", address_text(*member.endpoint)},
                                    {"up", snapshot.past->reach[i] != upstream::Reach::none},
                                    {"active", member.stats->active()}});
  }
  return shown;
}

}  // namespace

json::value moves_view(const upstream::Pool& pool) {
  if (!pool.snapshot()->settings().moves) return nullptr;
  json::array changes;
  for (const Move& move : moves_of(pool)) {
    changes.emplace_back(
        json::object{{"number", move.number},
                     {"previous", move.previous.empty() ? nullptr : json::value(move.previous)},
                     {"phase", name_of(move.phase)},
                     {"share", move.share},
                     {"progress", move.progress(net::now())},
                     {"handed_over_in", seconds_until(move.handed_over)},
                     {"ends_in", seconds_until(move.end)}});
  }
  const auto results = [&](std::span<const std::string_view> names, auto pick) {
    json::object shown;
    for_each_result(pool, names, pick,
                    [&](std::string_view name, std::uint64_t count) { shown[name] = count; });
    return shown;
  };
  json::object copied;
  for (std::size_t kind = 0; kind < upstream::copy_kind_names.size(); ++kind)
    copied[upstream::copy_kind_names[kind]] = results(upstream::copied_names, copies_of(kind));
  return json::object{{"progress", overall_progress(pool)},
                      {"active", std::move(changes)},
                      {"former_backends", outsiders_view(*pool.snapshot())},
                      {"copies", std::move(copied)},
                      {"fallbacks", results(upstream::asked_names, std::mem_fn(&MoveCounters::fallbacks))},
                      {"deletes", results(upstream::asked_names, std::mem_fn(&MoveCounters::deletes))}};
}

json::array former_owners_view(const upstream::Snapshot& snapshot, const upstream::Key& key) {
  json::array names;
  if (!snapshot.past || key.text.empty()) return names;
  const upstream::Passage passage(snapshot, key, net::now());
  for (const upstream::MemberIndex member : passage.sources()) {
    if (member != passage.owner()) names.emplace_back(name_at(snapshot, member));
  }
  return names;
}

void add_move_metrics(telemetry::Exposition& out, const upstream::Pool& pool) {
  const std::string_view name = pool.link()->name;
  const telemetry::Labels labels{{"pool", name}};
  out.add(active, labels, std::uint64_t{moves_of(pool).size()});
  out.add(progress, labels, overall_progress(pool));
  out.add(copies_active, labels, std::uint64_t{pool.link()->stats->copies});
  for (std::size_t kind = 0; kind < upstream::copy_kind_names.size(); ++kind) {
    for_each_result(
        pool, upstream::copied_names, copies_of(kind), [&](std::string_view result, std::uint64_t count) {
          out.add(copies, {{"pool", name}, {"kind", upstream::copy_kind_names[kind]}, {"result", result}},
                  count);
        });
  }
  const auto add_results = [&](const Metric& metric, auto pick) {
    for_each_result(pool, upstream::asked_names, pick, [&](std::string_view result, std::uint64_t count) {
      out.add(metric, {{"pool", name}, {"result", result}}, count);
    });
  };
  add_results(fallbacks, std::mem_fn(&MoveCounters::fallbacks));
  add_results(deletes, std::mem_fn(&MoveCounters::deletes));
  out.add(headers, labels, total(pool, std::mem_fn(&MoveCounters::headers)));
  out.add(writes, {{"pool", name}, {"result", "noted"}},
          total(pool, std::mem_fn(&MoveCounters::writes_noted)));
  out.add(writes, {{"pool", name}, {"result", "unnoted"}},
          total(pool, std::mem_fn(&MoveCounters::writes_unnoted)));
}

}  // namespace ringway::admin
