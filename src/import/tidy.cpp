#include "import/tidy.hpp"

#include <algorithm>
#include <set>
#include <span>

#include "base/formats.hpp"
#include "base/text.hpp"

namespace ringway::import {
namespace {

struct Default {
  std::string_view path;
  Yaml value;
};
using Names = std::initializer_list<std::string_view>;

const Yaml off = Yaml::word("off");

// Only those that depend on nothing else.
const std::vector<Default> listener_defaults{{"protocol", "http"},
                                             {"proxy_protocol", false},
                                             {"cancel_on_close", false},
                                             {"timeouts.header", Duration(10s)},
                                             {"timeouts.idle", Duration(60s)},
                                             {"timeouts.tunnel", Duration(1h)},
                                             {"limits.body_size", off},
                                             {"limits.header_size", Yaml::size(std::size_t{64} * 1024)},
                                             {"limits.streams", 128}};
const std::vector<Default> route_defaults{{"strip_prefix", false}, {"redirect.status", 302}};
const std::vector<Default> pool_defaults{{"algorithm", "rendezvous"},

                                         {"protocol", "http1"},
                                         {"on_missing_key", "spread"},
                                         {"on_all_down", "reject"},
                                         {"send_proxy_protocol", off},
                                         {"tls", false},
                                         {"timeouts.connect", Duration(2s)}};
const std::vector<Default> http_pool_defaults{{"timeouts.response", Duration(60s)},
                                              {"timeouts.idle", Duration(4s)}};
const std::vector<Default> backend_defaults{{"weight", 1}, {"backup", false}, {"down", false}};

void drop_defaults(Yaml& section, std::span<const Default> defaults) {
  for (const Default& known : defaults) {
    Yaml* setting = &section;
    for (std::string_view path = known.path; setting != nullptr && !path.empty();)
      setting = setting->find(text::take_until(path, '.'));
    if (setting != nullptr && *setting == known.value) *setting = Yaml();
  }
}

// Settings that are not named go where "" stands.
void put_in_order(Yaml& section, Names order) {
  const auto rank = [&](const Yaml::Entry& entry) {
    const auto* found = std::ranges::find(order, entry.first);
    return found != order.end() ? found : std::ranges::find(order, "");
  };
  section.entries().sort([&](const Yaml::Entry& a, const Yaml::Entry& b) { return rank(a) < rank(b); });
}

// The one setting that a section has, if it is this.
const Yaml* only(const Yaml& section, std::string_view key) {
  const auto is_other = [&](const Yaml::Entry& entry) { return entry.first != key && !entry.second.empty(); };
  return std::ranges::any_of(section.entries(), is_other) ? nullptr : section.find(key);
}

// Redis and memcached have defaults of their own.
bool is_store(Yaml& listener) {
  return listener["protocol"] == "redis" || listener["protocol"] == "memcached";
}

void tidy_listener(Yaml& listener) {
  if (!is_store(listener)) drop_defaults(listener, listener_defaults);
  auto& routes = listener["routes"].entries();
  for (auto& entry : routes) {
    Yaml& route = entry.second;
    drop_defaults(route, route_defaults);
    put_in_order(route, {"match", "pool", "split", "redirect", "respond", "key", "rewrite", "",
                         "request_headers", "response_headers"});
    put_in_order(route["match"],
                 {"host", "sni", "path", "path_prefix", "path_starts_with", "path_regex", "", "not"});
  }
  if (const Yaml* pool = routes.empty() ? nullptr : only(routes.back().second, "pool")) {
    listener["pool"] = *pool;
    routes.pop_back();
  }
  put_in_order(listener, {"name", "listen", "protocol", "pool", "tls", "", "routes"});
}

void tidy_pool(Yaml& pool, bool is_store) {
  if (!is_store) drop_defaults(pool, http_pool_defaults);
  drop_defaults(pool, pool_defaults);
  for (auto& entry : pool["backends"].entries()) {
    Yaml& backend = entry.second;
    drop_defaults(backend, backend_defaults);
    const Yaml* name = backend.find("name");
    if (name != nullptr && backend.find("address") != nullptr && *name == backend["address"])
      backend.erase("name");
    if (const Yaml* address = only(backend, "address")) {
      Yaml plain = *address;
      plain.origin = backend.origin;
      backend = std::move(plain);
    }
    put_in_order(backend, {"name", "address", ""});
  }
  put_in_order(pool, {"algorithm", "compat", "key", "", "backends"});
}

}  // namespace

void tidy(Yaml& root) {
  std::set<std::string> stores;
  for (auto& entry : root["listeners"].entries()) {
    tidy_listener(entry.second);
    if (is_store(entry.second)) stores.insert(entry.second["pool"].text());
  }
  for (auto& [name, pool] : root["pools"].entries()) tidy_pool(pool, stores.contains(name));
  put_in_order(root, {"", "listeners", "pools"});
}

}  // namespace ringway::import
