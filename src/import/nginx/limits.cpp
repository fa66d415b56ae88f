#include "import/nginx/limits.hpp"

#include <algorithm>

#include "import/nginx/values/settings.hpp"

namespace ringway::import::nginx {
namespace {

std::optional<std::string> parameter(const Directive& directive, const std::string& name) {
  for (const std::string& arg : directive.args) {
    if (arg.starts_with(name + '=')) return arg.substr(name.size() + 1);
  }
  return std::nullopt;
}

const Directive& zone_of(const Directive& limit, const std::string& name, const Module& module) {
  for (const Directive* zone : module.scope.block().all(limit.name + "_zone")) {
    if (parameter(*zone, "zone").value_or("").starts_with(name + ':')) return *zone;
  }
  give_up(limit, "its zone is not defined in these files");
}

// Only whether two clients have the same key matters, and the text of an address tells that as well.
Text key_of(const Directive& zone, Bindings bindings, const Module& module) {
  if (bindings.values.contains("remote_addr"))
    bindings.values["binary_remote_addr"] = bindings.values["remote_addr"];
  return module.variables.expand(zone, zone.args[0], bindings);
}

Yaml rate_limit(const Directive& limit, const Way& way, const Module& module) {
  const std::string name = parameter(limit, "zone").value_or("");
  const Directive& zone = zone_of(limit, name, module);
  const Text key = key_of(zone, way.bindings, module);
  if (key.empty()) return {};
  const std::string rate = parameter(zone, "rate").value_or("1r/s");
  const std::size_t unit = std::min(rate.find("r/"), rate.size());
  const std::uint32_t excess = read_number(limit, parameter(limit, "burst").value_or("0"));
  const bool is_prompt = std::ranges::count(limit.args, "nodelay") > 0 ||
                         read_number(limit, parameter(limit, "delay").value_or("0")) >= excess;
  if (!is_prompt && parameter(limit, "delay"))
    module.note(limit, "Ringway admits as many requests, but delays all the excess");

  Yaml settings = Yaml::map({{"name", name}});
  settings.origin = limit.place;
  if (key.only_source() != "client_ip") {
    settings["key"] = as_key(key);
    settings["on_missing_key"] = "skip";
  }
  settings["rate"] =
      std::to_string(read_number(zone, rate.substr(0, unit))) + (rate.ends_with("r/m") ? "/m" : "/s");
  settings["burst"] = std::uint64_t{excess} + 1;
  if (!is_prompt) settings["delay"] = true;
  const Directive* status = way.scope.find("limit_req_status");
  const std::uint32_t code = status != nullptr ? read_number(*status, status->args[0]) : 503;
  if (code != 429) settings["status"] = code;
  return settings;
}

// 0 for none.
std::uint32_t connection_limit(const Scope& scope, const Port& port, const Module& module) {
  std::uint32_t least = 0;
  for (const Directive* limit : scope.all("limit_conn")) {
    const Directive& zone = zone_of(*limit, limit->args[0], module);
    if (zone.args[0] != "$binary_remote_addr" && zone.args[0] != "$remote_addr")
      give_up(*limit, "Ringway counts connections only by the client's address");
    if (port.widest().udp ||
        (module.is_http() && scope.find("set_real_ip_from") != nullptr && !port.widest().proxy_protocol))
      give_up(*limit, "Ringway counts only TCP connections, by the peer that makes them");
    key_of(zone, connection_bindings(port), module);
    const std::uint32_t count = read_number(*limit, limit->args[1]);
    least = least == 0 ? count : std::min(least, count);
  }
  return least;
}

// A server's only location is as good as the server.
Scope widest_scope(const Port& port) {
  const Scope& server = port.widest().main();
  const auto [first, last] = server.block().by_name.equal_range("location");
  return std::distance(first, last) == 1 ? server.within(server.block().children[first->second]) : server;
}

std::uint32_t listener_limit(const Port& port, const Module& module) {
  try {
    return connection_limit(widest_scope(port), port, module);
  } catch (const Untranslatable&) {
    return 0;  // check_connection_limit() refuses the requests that it is for
  }
}

}  // namespace

Yaml rate_limits(const Way& way, const Module& module) {
  std::vector<Yaml> limits;
  if (way.scope.flag("limit_req_dry_run", false)) return {};
  for (const Directive* limit : way.scope.all("limit_req")) limits.push_back(rate_limit(*limit, way, module));
  return Yaml::one_or_list(limits);
}

void fill_connection_limit(Yaml& listener, const Port& port, const Module& module) {
  const std::uint32_t limit = listener_limit(port, module);
  if (limit == 0) return;
  listener["limits"]["connections_per_client"] = limit;
  if (module.is_http())
    module.note(*widest_scope(port).find("limit_conn"),
                "Ringway counts idle connections too, and closes the excess without a 503");
}

void check_connection_limit(const Scope& scope, const Port& port, const Module& module) {
  if (connection_limit(scope, port, module) == listener_limit(port, module)) return;
  const Directive* own = scope.find("limit_conn");
  give_up(own != nullptr ? *own : *widest_scope(port).find("limit_conn"),
          "in Ringway, this holds for a whole port");
}

}  // namespace ringway::import::nginx
