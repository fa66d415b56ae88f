#include "import/nginx/pools.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include <fmt/core.h>

#include "base/address.hpp"
#include "base/formats.hpp"
#include "base/text.hpp"
#include "import/nginx/module.hpp"
#include "import/nginx/values/settings.hpp"

namespace ringway::import::nginx {
namespace {

const Yaml off = Yaml::word("off");

struct Penalty {
  std::uint32_t failures = 1;
  Duration duration = 10s;

  auto operator<=>(const Penalty&) const = default;
};

struct Server {
  Yaml entry;
  Penalty penalty = {};
};

bool is_unix(std::string_view address) {
  return text::istarts_with(address, "unix:");
}

bool has_port(std::string_view address) {
  return text::is_one_of(':', address) && !address.ends_with(']');
}

// nginx balances over all of a name's addresses. Where keys are hashed, it is the name that has a place.
Yaml backend_at(const std::string& written, std::uint16_t default_port, bool is_hashed) {
  const std::string address = has_port(written) ? written : fmt::format("{}:{}", written, default_port);
  const std::string host = address.substr(0, address.rfind(':'));
  if (!is_hashed && !is_unix(written) && is_host_name(host) && host != "localhost")
    return Yaml::map({{"dns", address}});
  return Yaml::map({{"name", is_hashed ? written : address}, {"address", address}});
}

Server read_server(const Directive& line, bool is_hashed) {
  Server server{backend_at(line.args[0], 80, is_hashed)};
  server.entry.origin = line.place;
  for (std::size_t i = 1; i < line.args.size(); ++i) {
    std::string_view value = line.args[i];
    const std::string_view name = text::take_until(value, '=');
    if (name == "weight") {
      if (read_number(line, value) == 0) reject(line, "a weight is 1 or more");
      server.entry["weight"] = read_number(line, value);
    } else if (name == "max_conns") {
      if (read_number(line, value) > 0) server.entry["max_requests"] = read_number(line, value);
    } else if (name == "max_fails") {
      server.penalty.failures = read_number(line, value);
    } else if (name == "fail_timeout") {
      server.penalty.duration = read_time(line, value);
    } else if (name == "backup" || name == "down") {
      server.entry[name] = true;
    } else if (name != "resolve") {
      give_up(line, fmt::format("the importer does not know the parameter {}", name));
    }
  }
  return server;
}

// The last one counts.
const Directive* balancer_of(const Directive* upstream) {
  const Directive* last = nullptr;
  for (const char* name : {"hash", "ip_hash", "least_conn", "random"}) {
    if (upstream == nullptr) break;
    for (const Directive* one : upstream->all(name)) last = last == nullptr || one > last ? one : last;
  }
  return last;
}

std::string algorithm_of(const Directive* balancer) {
  if (balancer == nullptr) return "round_robin";
  if (balancer->name == "ip_hash") return "nginx_ip_hash";
  if (balancer->name == "random") return balancer->args.empty() ? "round_robin" : "least_request";
  if (balancer->name == "least_conn") return "least_request";
  if (balancer->args.size() == 2 && balancer->args[1] != "consistent")
    reject(*balancer, "only \"consistent\" may follow the key");
  return balancer->args.size() == 2 ? "nginx_consistent" : "nginx_hash";
}

void fill_servers(Yaml& pool, const Directive& upstream, const Module& module) {
  const bool is_hashed = pool["algorithm"].text().starts_with("nginx_");
  std::set<Penalty> penalties;
  for (const Directive* line : upstream.all("server")) {
    Server server = read_server(*line, is_hashed);
    if (!module.is_http() && !has_port(line->args[0])) reject(*line, "it needs a port");
    const Yaml* address = server.entry.find("address");
    const std::string host = address != nullptr ? address->text().substr(0, address->text().rfind(':')) : "";
    if (!is_unix(line->args[0]) && is_host_name(host) && host != "localhost")
      module.note(
          *line,
          "the keys stay where they are if this name has one address; Ringway uses the first that accepts");
    pool["backends"].add(std::move(server.entry));
    penalties.insert(server.penalty);
  }
  if (penalties.empty()) reject(upstream, "it has no servers");
  if (pool["backends"].entries().size() == 1) return;
  const Penalty penalty = *penalties.rbegin();
  if (penalties.size() > 1) {
    module.note(upstream, fmt::format("in Ringway, all its servers get max_fails={} fail_timeout={}",
                                      penalty.failures, duration_text(penalty.duration)));
  }
  Yaml& ejection = pool["ejection"];
  if (penalty.failures == 0 || penalty.duration == 0s) {
    ejection = off;
    return;
  }
  if (penalty.failures != 5) ejection["failures"] = penalty.failures;
  if (penalty.duration != 10s) ejection["duration"] = penalty.duration;
  ejection["max_share"] = Yaml::word("100%");
}

void fill_retries(Yaml& pool, const Passing& passing, const Module& module) {
  constexpr std::size_t most_attempts = 16;
  const Directive* next = passing.scope.find(passing.setting("next_upstream"));
  const Directive* tries = passing.scope.find(passing.setting("next_upstream_tries"));
  const std::size_t servers = pool["backends"].entries().size();
  if (servers == 1 || passing.udp) return;
  const std::vector<std::string> after =
      next != nullptr ? next->args : std::vector<std::string>{"error", "timeout"};
  const auto has = [&](std::string_view word) { return std::ranges::count(after, word) > 0; };
  const std::size_t given = tries != nullptr ? read_number(*tries, tries->args[0]) : 0;
  const bool never =
      has("off") || (module.is_http() && !has("error") && after.size() == 1 && !has("timeout"));
  const std::size_t attempts = never ? 1 : std::min({given > 0 ? given : servers, servers, most_attempts});
  if (attempts != 3 && (attempts < servers || attempts > 3)) pool["retry"]["attempts"] = attempts;
  if (has("off") || !module.is_http()) return;
  if (!has("error"))
    give_up(*next, "Ringway cannot retry in these cases without also retrying after an error");
  if (has("timeout")) pool["retry"]["on_timeout"] = true;
  if (has("non_idempotent")) module.note(*next, "Ringway never repeats a POST that a backend may have begun");
  if (std::ranges::any_of(after, [](const std::string& word) { return word.starts_with("http_"); }))
    module.note(*next, "Ringway's retry budget lets about one request in five go on after such a status");
  for (const std::string& word : after) {
    if (!word.starts_with("http_")) continue;
    const std::uint32_t status = read_number(*next, word.substr(5));
    pool["retry"]["statuses"].add(status);
    if (status != 403 && status != 404 && pool["ejection"] != off) pool["ejection"]["statuses"].add(status);
  }
}

// nginx trusts any backend unless told otherwise.
Yaml tls_for(const Passing& passing, const Module& module) {
  const Scope& scope = passing.scope;
  Yaml tls;
  const bool verifies = scope.flag(passing.setting("ssl_verify"), false);
  if (!verifies) tls["verify"] = false;
  const auto add_file = [&](const char* key, const char* name) {
    if (const Directive* file = scope.find(passing.setting(name))) tls[key] = module.file(*file);
  };
  if (verifies) add_file("ca", "ssl_trusted_certificate");
  if (scope.flag(passing.setting("ssl_server_name"), false) || verifies) {
    const Directive* given = scope.find(passing.setting("ssl_name"));
    const Text name = given != nullptr ? module.variables.expand(*given, given->args[0], passing.bindings)
                                       : passing.authority;
    const std::string host = name.head().substr(0, name.head().find(':'));
    if (name.only_source() == "host" || name.only_source() == "authority" || name.only_source() == "sni") {
      tls["server_name_from_host"] = true;
    } else if (!name.constant()) {
      give_up(*given, "Ringway sends one name, or the request's host");
    } else if (is_host_name(host)) {
      tls["server_name"] = host;
    }
  }
  add_file("cert", "ssl_certificate");
  add_file("key", "ssl_certificate_key");
  return tls.empty() ? Yaml(true) : tls;
}

Yaml overridable_for(const Passing& passing, const Directive* upstream, const Module& module) {
  Yaml settings;
  if (const Directive* balancer = balancer_of(upstream); balancer != nullptr && balancer->name == "hash") {
    const Text key = module.variables.expand(*balancer, balancer->args[0], passing.bindings);
    if (key.empty()) give_up(*balancer, "the key is empty for these requests");
    if (passing.maps_ipv4 && key.only_source() != "client_ip" &&
        (key.mentions("client_ip") || key.mentions("binary_client_ip")))
      give_up(*balancer, "with ipv6only=off, nginx has another text for IPv4 clients than Ringway");
    settings["key"] = as_key(key);
  } else if (balancer != nullptr && balancer->name == "ip_hash") {
    module.variables.expand(*balancer, "$remote_addr", passing.bindings);
  }
  if (passing.udp) return settings;
  settings["timeouts"]["connect"] =
      std::max(passing.scope.time(passing.setting("connect_timeout"), 60s), 1ms);
  if (module.is_http())
    settings["timeouts"]["response"] =
        std::max(passing.scope.time(passing.setting("read_timeout"), 60s), 1ms);
  return settings;
}

}  // namespace

std::string Passing::setting(std::string_view name) const {
  return fmt::format("{}_{}", pass.name == "grpc_pass" ? "grpc" : "proxy", name);
}

Pools::Pools(Module& module) : module_(module) {
  for (const Directive& upstream : module.scope.block().children) {
    if (upstream.name == "upstream" && !upstreams_.emplace(text::lower(upstream.args[0]), &upstream).second)
      reject(upstream, "it is defined twice");
  }
}

Yaml Pools::settings_for(const Passing& passing, const Directive* upstream) const {
  Yaml pool = Yaml::map({{"algorithm", algorithm_of(balancer_of(upstream))}});
  if (const Directive* balancer = balancer_of(upstream); balancer != nullptr && balancer->name == "random")
    module_.note(*balancer, "Ringway gives the same shares, but not by chance");
  if (upstream != nullptr) {
    module_.survey.check(Scope().within(*upstream), Survey::Phase::content);
    fill_servers(pool, *upstream, module_);
  } else {
    if (!has_port(passing.authority) && !module_.is_http())
      give_up(passing.pass, "there is no such upstream in these files");
    if (passing.authority.find_first_of(".:") == std::string::npos && passing.authority != "localhost")
      module_.note(passing.pass, "no upstream has this name in these files, so it is taken for a host's");
    pool["backends"].add(backend_at(passing.authority, passing.tls ? 443 : 80, false));
  }
  if (passing.maps_ipv4 && pool["algorithm"].text().starts_with("nginx_"))
    pool["compat"]["dual_stack"] = true;
  const auto& backends = pool["backends"].entries();
  if (backends.size() == 1 && backends.front().second.find("dns") == nullptr &&
      balancer_of(upstream) == nullptr)
    pool.erase("algorithm");
  if (passing.pass.name == "grpc_pass") pool["protocol"] = "http2";
  if (passing.tls) pool["tls"] = tls_for(passing, module_);
  if (passing.scope.flag("proxy_protocol", false)) pool["send_proxy_protocol"] = "v1";
  // nginx learns of a backend's health only from its traffic.
  if (!passing.udp) pool["health_check"] = off;
  fill_retries(pool, passing, module_);
  return pool;
}

std::string Pools::free_name(const std::string& wanted) const {
  std::string name = wanted;
  for (int suffix = 2; module_.job.draft.has_pool(name) || (name != wanted && upstreams_.contains(name));
       ++suffix)
    name = fmt::format("{}-{}", wanted, suffix);
  return name;
}

void Pools::attach(Yaml& route, const Passing& passing) {
  const auto found = upstreams_.find(text::lower(passing.authority));
  const Directive* upstream = found != upstreams_.end() ? found->second : nullptr;
  const Yaml settings = settings_for(passing, upstream);
  Yaml own = overridable_for(passing, upstream, module_);
  std::string name = upstream != nullptr ? upstream->args[0] : passing.authority;
  if (is_unix(name)) name = name.substr(name.find_last_of(":/") + 1);
  const std::string identity = name + ' ' + settings.flow();
  module_.budget.spend(identity.size() / 4, passing.pass);

  const auto [entry, is_new] = made_.try_emplace(identity);
  Made& made = entry->second;
  if (is_new) {
    made = {free_name(name), own};
    Yaml& pool = module_.job.draft.pool((upstream != nullptr ? *upstream : passing.pass).place, made.name);
    for (const Yaml* part : {&settings, &std::as_const(own)}) {
      for (const auto& [key, value] : part->entries()) pool[key] = value;
    }
    if (own["key"] == "client_ip") pool.erase("key");
  }
  route["pool"] = made.name;
  if (own["key"] != made.overridable["key"]) route["key"] = own["key"];
  for (const auto& [key, value] : own["timeouts"].entries()) {
    if (value != made.overridable["timeouts"][key]) route["timeouts"][key] = value;
  }
}

void Pools::add_unused() {
  const Text client = Text::source("client_ip");
  Bindings bindings{{{"remote_addr", client}, {"binary_remote_addr", Text::source("binary_client_ip")}}};
  if (module_.is_http())
    bindings.values.insert({{"uri", Text::source("nginx_uri")},
                            {"args", Text::source("raw_query")},
                            {"scheme", Text::source("scheme")}});
  for (const auto& [name, upstream] : upstreams_) {
    try {
      Yaml route;
      if (!upstream->used) attach(route, {*upstream, name, false, module_.scope, bindings});
    } catch (const Untranslatable& failure) {
      if (module_.scope.block().by_name.contains("server")) {
        module_.drop(*upstream, "nothing is passed to it");
      } else {
        module_.report(failure);
      }
    }
  }
}

}  // namespace ringway::import::nginx
