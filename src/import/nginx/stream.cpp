#include "import/nginx/stream.hpp"

#include <algorithm>

#include "import/nginx/limits.hpp"
#include "import/nginx/routes.hpp"

namespace ringway::import::nginx {
namespace {

const Yaml closes = Yaml::map({{"respond", Yaml::map({{"close", true}})}});

Duration silence_of(const Scope& server) {
  return std::max(server.time("proxy_timeout", 10min), 1ms);
}

void follow_server(Way& way, const Port& port, Module& module, Routes& routes) {
  const Socket& socket = port.widest();
  const Directive& server = way.scope.block();
  module.survey.check(way.scope, Survey::Phase::content);
  check_transport(way.scope, port, module);
  check_connection_limit(way.scope, port, module);
  for (const char* name : {"return", "server_name"}) {
    if (const Directive* directive = way.scope.find(name))
      give_up(*directive, "the importer has this only for http");
  }
  const Directive* pass = way.scope.find("proxy_pass");
  if (pass == nullptr) reject(server, "it has no proxy_pass");
  way.bindings.values["protocol"] = socket.udp ? "UDP" : "TCP";
  way.bindings.values["ssl_preread_server_name"] =
      way.scope.flag("ssl_preread", false) && !socket.ssl ? Text::source("sni") : "";
  for (const Directive* set : server.all("set"))
    way.bindings.assign(*set, module.variables.expand(*set, set->args[1], way.bindings));

  for (const Conditions& denied :
       address_rules(way, module, "deny", socket.address.kind == Address::Kind::path)) {
    if (!routes.branch(way, denied, [&](Way& inner) { routes.add(inner, closes); })) return;
  }
  const auto is_known = [](const Text& text) { return text.constant().has_value(); };
  routes.branch_on(way, module.variables.expand(*pass, pass->args[0], way.bindings), is_known,
                   [&](Way& inner, const Text& target) {
                     if (target.empty()) return routes.add(inner, closes);
                     if (!is_known(target))
                       give_up(*pass,
                               "Ringway does not connect to where a client says; list the backends in a map");
                     Yaml route;
                     module.pools.attach(route, {*pass, target.head(), inner.scope.flag("proxy_ssl", false),
                                                 inner.scope, inner.bindings, port.maps_ipv4, socket.udp});
                     if (silence_of(inner.scope) != silence_of(socket.main()))
                       route["timeouts"]["tunnel"] = silence_of(inner.scope);
                     routes.add(inner, std::move(route));
                   });
}

}  // namespace

void fill_stream_listener(Yaml& listener, const Port& port, Module& module) {
  const bool udp = port.widest().udp;
  listener["protocol"] = udp ? "udp" : "tcp";
  listener["timeouts"][udp ? "idle" : "tunnel"] = silence_of(port.widest().main());
  fill_transport(listener, port, module);
  fill_connection_limit(listener, port, module);
  Routes routes(module);
  for (const Socket& socket : port.sockets) {
    if (socket.servers.size() > 1) give_up(*socket.listen, "several servers of a stream block listen here");
    routes.branch({socket.main(), connection_bindings(port)}, port.conditions_for(socket),
                  [&](Way& way) { follow_server(way, port, module, routes); });
  }
  routes.write(listener);
  if (!udp) return;
  Yaml only = listener["routes"].entries().front().second;
  if (listener["routes"].entries().size() > 1 || only.find("pool") == nullptr || !only["match"].empty() ||
      !only["key"].empty())
    give_up(*port.widest().listen, "a UDP listener has one pool, and no routes to choose or refuse by");
  listener.erase("routes");
  listener["pool"] = only["pool"];
}

}  // namespace ringway::import::nginx
