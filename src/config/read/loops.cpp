#include "config/read/loops.hpp"

#include <algorithm>
#include <set>

#include <fmt/core.h>

#include "base/text.hpp"

namespace ringway::config::advice {
namespace {

// Which other addresses a wildcard covers depends on the machine, so only loopback counts.
bool reaches(Address backend, const Address& listen) {
  if (backend.kind == Address::Kind::host && backend.name == "localhost")
    backend = Address::of({*Ip::parse("127.0.0.1"), backend.port});
  if (backend.kind != Address::Kind::ip) return backend == listen;
  return overlap(backend, listen) &&
         (backend.ip.is_loopback() || backend.ip.is_unspecified() || backend == listen);
}

// On its second pass, a request has another client and more fields.
bool can_tell_a_second_pass(const Match& match) {
  const auto reads_a_field = [](const expr::Condition& condition) {
    return condition.source.kind == expr::Source::Kind::header;
  };
  return !match.clients.empty() || !match.when.empty() ||
         std::ranges::any_of(match.conditions, reads_a_field) ||
         std::ranges::any_of(match.excluded, can_tell_a_second_pass);
}

bool changes_url(const Route& route) {
  const auto is_host = [](const auto& field) { return text::iequals(field.first, "Host"); };
  return route.rewrite || route.strip_prefix || std::ranges::any_of(route.request_headers.set, is_host);
}

// Those whose requests would take the same way again if they came back.
std::set<std::string> steady_pools(const Listener& listener) {
  std::set<std::string> pools;
  if (std::ranges::any_of(listener.routes, can_tell_a_second_pass, &Route::match)) return pools;
  if (listener.pool) pools.insert(*listener.pool);
  for (const Route& route : listener.routes) {
    if (changes_url(route)) continue;
    if (route.pool) pools.insert(*route.pool);
    if (!route.split) continue;
    for (const auto& [pool, weight] : route.split->pools) {
      if (weight > 0) pools.insert(pool);
    }
  }
  return pools;
}

class Chains {
 public:
  explicit Chains(const Config& config) {
    std::multimap<std::uint16_t, const Listener*> by_port;
    for (const Listener& listener : config.listeners) by_port.emplace(listener.listen.port, &listener);
    for (const auto& [name, pool] : config.pools) {
      for (const Backend& backend : pool.backends) {
        if (backend.source != Backend::Source::address || backend.down || backend.identity.weight == 0)
          continue;
        for (auto [entry, last] = by_port.equal_range(backend.address.port); entry != last; ++entry) {
          if (reaches(backend.address, entry->second->listen))
            links_.emplace(name, Link{&backend, entry->second});
        }
      }
    }
  }

  /// The pool's backend that leads to the listener, directly or through listeners without routes, or null.
  const Backend* way_back(const std::string& pool, const Listener& start) const {
    std::set<const Listener*> seen;
    std::vector<Link> open;
    const auto follow = [&](const std::string& name, const Backend* first) {
      for (auto [entry, last] = links_.equal_range(name); entry != last; ++entry) {
        const Link& link = entry->second;
        const bool same_transport =
            (link.listener->protocol == Protocol::udp) == (start.protocol == Protocol::udp);
        if (same_transport && seen.insert(link.listener).second)
          open.push_back({first != nullptr ? first : link.backend, link.listener});
      }
    };
    for (follow(pool, nullptr); !open.empty();) {
      const Link link = open.back();
      open.pop_back();
      if (link.listener == &start) return link.backend;
      if (link.listener->routes.empty() && link.listener->pool) follow(*link.listener->pool, link.backend);
    }
    return nullptr;
  }

 private:
  struct Link {
    const Backend* backend;
    const Listener* listener;
  };

  std::multimap<std::string, Link> links_;  // by pool
};

}  // namespace

void on_loops(const Config& config, const std::map<std::string, Mark>& backend_marks, Report& report) {
  const Chains chains(config);
  for (const Listener& listener : config.listeners) {
    for (const std::string& pool : steady_pools(listener)) {
      const Backend* backend = chains.way_back(pool, listener);
      if (backend == nullptr) continue;
      report.warn(backend_marks.at(pool),
                  fmt::format("backends: {} leads back to Ringway's own listener {}, so its traffic would go "
                              "round for ever; give the address of the server behind Ringway",
                              backend->address.text(), listener.name));
    }
  }
}

}  // namespace ringway::config::advice
