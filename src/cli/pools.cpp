#include "cli/pools.hpp"

#include <iostream>

#include <fmt/format.h>

#include "base/formats.hpp"
#include "base/text.hpp"
#include "cli/terminal.hpp"
#include "config/load.hpp"
#include "upstream/discovery/discovery.hpp"
#include "upstream/select/snapshot.hpp"

namespace ringway::cli {
namespace {

bool is_discovered(const config::Backend& backend) {
  return backend.source != config::Backend::Source::address || backend.placed_by_address;
}

std::string describe(const config::Backend& entry) {
  if (entry.file) return "read " + entry.file->path;
  if (entry.kubernetes) return fmt::format("looked up {} in Kubernetes", entry.kubernetes->service);
  return fmt::format("looked up {} in DNS", entry.address.name);
}

std::vector<upstream::Discovered> discover(const net::DnsOptions& dns, const config::Pool& pool) {
  // Keys follow names, so a host name that is written out need not resolve here.
  std::vector<config::Backend> entries = pool.backends;
  for (config::Backend& entry : entries) {
    if (!is_discovered(entry)) entry.address = {};
  }
  const auto loop = net::make_epoll_loop();
  upstream::Directory directory;
  directory.configure(dns);
  upstream::Discovery discovery(directory, entries, [&] {
    if (discovery.members()) loop->stop();
  });
  if (!discovery.members()) loop->run();

  for (const config::Backend& entry : entries) {
    if (!is_discovered(entry)) continue;
    // It shares the sources that have just answered.
    upstream::Discovery alone(directory, {entry}, [] {});
    const auto members = alone.members();
    if (!members || members->empty()) {
      std::string why = "no members";
      alone.for_each_source([&](const upstream::Source& source) {
        if (!source.problem().empty()) why = "no members: " + text::printable(source.problem());
      });
      throw std::runtime_error(fmt::format("pool {}: {}: {}", pool.name, describe(entry), why));
    }
    std::cerr << fmt::format("pool {}: {}: {}\n", pool.name, describe(entry),
                             counted(members->size(), "backend"));
  }
  return discovery.members().value_or(std::vector<upstream::Discovered>());
}

}  // namespace

config::Config inspect(const std::string& path) {
  config::Loaded loaded = config::load(path, config::Purpose::inspect);
  for (const std::string& warning : loaded.warnings) std::cerr << printable_lines(warning) << '\n';
  return std::move(loaded.config);
}

const config::Pool& choose_pool(const config::Config& settings, const std::string& name) {
  std::vector<std::string_view> names;
  for (const auto& entry : settings.pools) names.push_back(entry.first);
  if (names.empty()) throw UsageError("the configuration has no pools");
  if (name.empty() && names.size() > 1)
    throw UsageError(fmt::format("choose a pool with --pool: {}", fmt::join(names, ", ")));
  const auto found = name.empty() ? settings.pools.begin() : settings.pools.find(name);
  if (found == settings.pools.end())
    throw UsageError(fmt::format("there is no pool \"{}\" among {}", name, fmt::join(names, ", ")));
  const config::Pool& pool = found->second;
  if (pool.balance != config::Balance::hash) {
    throw UsageError(
        fmt::format("pool {} uses {}, which does not place keys", pool.name, pool.placement.algorithm));
  }
  return pool;
}

Placement build_placement(const config::Config& settings, const config::Pool& pool) {
  std::vector<Backend> backends;
  std::vector<bool> up;
  std::vector<bool> held;
  const auto add = [&](const Backend& backend, bool is_up, bool is_held) {
    backends.push_back(backend);
    up.push_back(is_up);
    held.push_back(is_held);
  };
  if (std::ranges::any_of(pool.backends, is_discovered)) {
    for (const upstream::Discovered& member : discover(settings.dns, pool))
      add(member.identity, member.presence == upstream::Presence::present, member.is_held());
  } else {
    for (const config::Backend& backend : pool.backends) add(backend.identity, !backend.down, false);
  }
  const Placement whole(std::move(backends), pool.placement);
  return up == whole.up() ? whole : whole.with_health(std::move(up), std::move(held));
}

Placement with_down(const Placement& placement, const std::vector<std::string>& down) {
  std::vector<bool> up = placement.up();
  for (std::size_t i = 0; i < up.size(); ++i) {
    if (std::ranges::count(down, placement.backends()[i].name) > 0) up[i] = false;
  }
  return up == placement.up() ? placement : placement.with_health(up);
}

Placement all_up(const Placement& placement) {
  return placement.with_health(std::vector(placement.backends().size(), true));
}

std::vector<std::size_t> backends_of(const upstream::Key& key, const config::Pool& pool,
                                     const Placement& live, const Placement& ordered, std::size_t count) {
  std::vector<bool> usable = live.up();
  if (pool.use_backups == config::UseBackups::first) upstream::rest_later_backups(live.backends(), usable);
  const std::size_t most =
      pool.failover ? count : pool.replicate.value_or(config::Replicate{.copies = 1}).copies;
  std::vector<std::size_t> found;
  for (std::size_t i = 0; key.pin != 0 && i < live.backends().size(); ++i) {
    if (ordered.up()[i] && upstream::pin_token(live.backends()[i].name) == key.pin) found.push_back(i);
  }
  for (Order order = ordered.order(ordered.position(key.text, key.kind)); found.size() < most;) {
    const Owner backend = order.next();
    if (!backend) break;
    if (usable[*backend] != live.up()[*backend]) continue;
    if (found.empty() || *backend != found.front()) found.push_back(*backend);
  }
  std::erase_if(found, [&](std::size_t backend) { return !live.up()[backend]; });
  found.resize(std::min(found.size(), count));
  return found;
}

void check_backend_names(const std::vector<std::string>& names, const std::vector<Placement>& placements) {
  std::vector<std::string_view> known;
  for (const Placement& placement : placements) {
    for (const Backend& backend : placement.backends()) known.push_back(backend.name);
  }
  for (const std::string& name : names) {
    if (std::ranges::count(known, name) == 0)
      throw UsageError(fmt::format("--down: there is no backend \"{}\"{}", name, suggestion(name, known)));
  }
}

std::string_view owner_text(const Placement& placement, Owner owner) {
  return owner ? std::string_view(placement.backends()[*owner].name) : "(none)";
}

std::string bound_text(RangeUnit unit, std::uint64_t bound) {
  return unit == RangeUnit::slot ? std::to_string(bound)
                                 : fmt::format("0x{:0{}x}", bound, unit == RangeUnit::hash32 ? 8 : 16);
}

json::value bound_json(RangeUnit unit, std::uint64_t bound) {
  return unit == RangeUnit::slot ? json::value(bound) : json::value(json::string(bound_text(unit, bound)));
}

}  // namespace ringway::cli
