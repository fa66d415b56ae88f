#include "cli/plan/successors.hpp"

#include <algorithm>
#include <array>

#include <fmt/format.h>

#include "cli/terminal.hpp"

namespace ringway::cli {
namespace {

using config::Listener;
using route::Outlet;
using route::RouteTable;

void add_note(Successor& successor, std::string note) {
  if (std::ranges::count(successor.notes, note) == 0) successor.notes.push_back(std::move(note));
}

// For each old listener, the new one that takes its clients, or null: by address, or else by name, or else
// one that is new and speaks the same protocol.
std::vector<const Listener*> pair_listeners(const config::Config& old_settings,
                                            const config::Config& new_settings) {
  using Likeness = bool (*)(const Listener&, const Listener&);
  constexpr std::array<Likeness, 4> tests{
      [](const Listener& a, const Listener& b) { return a.listen == b.listen; },
      [](const Listener& a, const Listener& b) { return overlap(a.listen, b.listen); },
      [](const Listener& a, const Listener& b) { return a.name == b.name; },
      [](const Listener& a, const Listener& b) { return a.protocol == b.protocol; }};
  std::vector<const Listener*> partners(old_settings.listeners.size());
  for (const Likeness alike : tests) {
    for (std::size_t i = 0; i < partners.size(); ++i) {
      const Listener& before = old_settings.listeners[i];
      for (const Listener& after : new_settings.listeners) {
        if (partners[i] != nullptr) break;
        const bool same_transport =
            (before.protocol == config::Protocol::udp) == (after.protocol == config::Protocol::udp);
        // One listener on all addresses can replace several.
        const bool is_free =
            overlap(before.listen, after.listen) || std::ranges::count(partners, &after) == 0;
        if (same_transport && alike(before, after) && is_free) partners[i] = &after;
      }
    }
  }
  return partners;
}

// Says how one choice of a key differs, or nothing.
std::string key_change(const expr::Value& from, const expr::Value& to, const RouteTable& before,
                       const RouteTable& after) {
  if (from != to) return fmt::format("changes from {} to {}", from.text(), to.text());
  const std::string_view setting = route::changes_meaning(from, before, after);
  return setting.empty() ? ""
                         : fmt::format("{} means something else now that {} changes", from.text(), setting);
}

// Returns whether the first choice differs.
bool compare_keys(Successor& successor, std::string_view name, const config::KeyRule& from,
                  const config::KeyRule& to, const RouteTable& before, const RouteTable& after) {
  if (from.empty() || to.empty()) return false;
  if (const std::string change = key_change(from[0], to[0], before, after); !change.empty()) {
    add_note(successor, fmt::format("its {} {}, which places those requests anew", name, change));
    return true;
  }
  const auto stays = [&](const expr::Value& one, const expr::Value& other) {
    return key_change(one, other, before, after).empty();
  };
  if (!std::ranges::equal(from, to, stays))
    add_note(successor,
             fmt::format("a fallback {} changes; requests that use it are not counted here", name));
  return false;
}

void compare_routes(Successor& successor, const route::Succession& step, const RouteTable& before,
                    const RouteTable& after) {
  const auto has_no_pool = [](const route::RoutePlan* plan) { return !plan->outlets()[0].pool; };
  if (std::ranges::any_of(step.rivals, has_no_pool))
    add_note(successor, "a new route answers some of its requests itself; they are not counted here");
  const auto names_clients = [](const route::Matcher& matcher) {
    const auto has_list = [](const config::Match& match) { return !match.clients.empty(); };
    return has_list(matcher.match()) || std::ranges::any_of(matcher.match().excluded, has_list);
  };
  const bool clients_differ =
      !route::changes_meaning(expr::Value::of({{expr::Source::Kind::client_ip}}), before, after).empty() &&
      std::ranges::any_of(after.matchers(), names_clients);
  if (!step.same_match || !std::ranges::all_of(step.rivals, has_no_pool) || clients_differ ||
      !overlap(before.listener().listen, after.listener().listen))
    add_note(successor,
             "its listeners or routes differ; requests that they send elsewhere are not counted here");
}

void compare_missing_keys(Successor& successor, const config::Pool& from, const config::Pool& to) {
  using config::OnMissingKey;
  if (from.on_missing_key != OnMissingKey::reject && to.on_missing_key == OnMissingKey::reject)
    add_note(successor, "requests without a key are refused now, and are not counted here");
  if (from.sticky_cookie && !to.sticky_cookie) add_note(successor, "new clients get no sticky cookie now");
}

void compare_pins(Successor& successor, const config::Pool& from, const config::Pool& to) {
  const auto pins = [](const config::Pool& pool) { return pool.sticky_cookie && pool.sticky_cookie->pin; };
  if (!pins(from)) return;
  successor.rekeyed = successor.rekeyed || !pins(to);
  add_note(successor, pins(to) ? "a pinned session moves only if its backend leaves"
                               : "its sessions are no longer pinned, which places them anew");
}

}  // namespace

const config::Pool* find_pool(const config::Config& settings, const std::string& name) {
  const auto found = settings.pools.find(name);
  return found == settings.pools.end() ? nullptr : &found->second;
}

Successors::Successors(const config::Config& old_settings, const config::Config& new_settings)
    : old_settings_(old_settings), new_settings_(new_settings) {
  // A file of pools alone says nothing of routing.
  if (new_settings.listeners.empty()) return;
  const std::vector<const Listener*> partners = pair_listeners(old_settings, new_settings);
  const Listener closed;
  for (std::size_t i = 0; i < partners.size(); ++i) {
    const RouteTable before(old_settings.listeners[i], old_settings.pools);
    const RouteTable after(partners[i] != nullptr ? *partners[i] : closed, new_settings.pools);
    for (const route::Succession& step : route::follow(before, after)) {
      for (const Outlet& outlet : step.before->outlets()) {
        if (outlet.pool) add({before, after}, step, outlet);
      }
    }
  }
}

void Successors::add(const Pair& listeners, const route::Succession& step, const Outlet& from) {
  const auto& [before, after] = listeners;
  const Outlet* same = step.after->outlet_to(*from.pool);
  const Outlet& to =
      same != nullptr ? *same : *std::ranges::max_element(step.after->outlets(), {}, &Outlet::share);
  if (!to.pool) {
    if (!new_settings_.pools.contains(*from.pool)) return add(*from.pool, {});
    return add(*from.pool,
               {.notes = {fmt::format("requests that it serves on listener {} are left without a pool",
                                      before.listener().name)}});
  }

  Successor successor{find_pool(new_settings_, *to.pool)};
  if (same == nullptr) add_note(successor, fmt::format("requests go to pool {} instead", *to.pool));
  successor.rekeyed = compare_keys(successor, "key", from.key.rule(), to.key.rule(), before, after);
  const bool resplit = compare_keys(successor, "split key", step.before->split_key().rule(),
                                    step.after->split_key().rule(), before, after);
  const double kept = resplit ? to.share : route::share_kept(*step.before, from, *step.after, to);
  if (kept < 1 - 1e-9) {
    successor.diverted = 1 - kept;
    add_note(successor, fmt::format("a split sends {} of a route's requests to other pools",
                                    percent(successor.diverted)));
  }
  compare_routes(successor, step, before, after);
  compare_missing_keys(successor, old_settings_.pools.at(*from.pool), *successor.pool);
  compare_pins(successor, old_settings_.pools.at(*from.pool), *successor.pool);
  add(*from.pool, std::move(successor));
}

// Routes that lead to the same pool are measured once, as the worst of them.
void Successors::add(const std::string& pool, Successor successor) {
  std::vector<Successor>& known = by_pool_[pool];
  const auto same = std::ranges::find(known, successor.pool, &Successor::pool);
  if (same == known.end()) return known.push_back(std::move(successor));
  same->rekeyed = same->rekeyed || successor.rekeyed;
  same->diverted = std::max(same->diverted, successor.diverted);
  for (std::string& note : successor.notes) add_note(*same, std::move(note));
}

std::vector<Successor> Successors::of(const std::string& pool) const {
  const auto found = by_pool_.find(pool);
  return found != by_pool_.end() ? found->second : std::vector{namesake(pool)};
}

// Where no requests can be followed, a pool is compared with the one of the same name.
Successor Successors::namesake(const std::string& pool) const {
  Successor successor{find_pool(new_settings_, pool)};
  const config::Pool* old_pool = find_pool(old_settings_, pool);
  if (successor.pool == nullptr || old_pool == nullptr) return successor;
  const Listener none;
  const RouteTable unknown(none, {});
  successor.rekeyed = compare_keys(successor, "key", old_pool->key, successor.pool->key, unknown, unknown);
  return successor;
}

}  // namespace ringway::cli
