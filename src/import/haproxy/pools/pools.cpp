#include "import/haproxy/pools/pools.hpp"

#include <algorithm>

namespace ringway::import::haproxy {
namespace {

Yaml compression(Original& original, Request& request) {
  const auto setting = [&](std::string_view key) {
    const Line* own = request.backend->setting(key);
    return own != nullptr ? own : request.frontend->setting(key);
  };
  const Line* algorithms = setting("compression algo");
  if (algorithms == nullptr) return {};
  if (std::ranges::count(algorithms->words, "gzip") == 0) {
    original.job.findings.harmless(
        algorithms->place, "compression algo: Ringway has no deflate, and sends these responses as they are");
    return {};
  }
  Yaml compress = Yaml::map({{"algorithms", "gzip"}, {"types", "*"}, {"min_size", 0}});
  if (const Line* least = setting("compression minsize-res")) compress["min_size"] = Yaml::word((*least)[2]);
  if (setting("compression offload") != nullptr) request.fields.remove("Accept-Encoding");
  if (const Line* types = setting("compression type")) {
    compress["types"] = {};
    for (std::size_t i = 2; i < types->words.size(); ++i) {
      // HAProxy takes each as a prefix.
      const std::string type = (*types)[i].substr(0, (*types)[i].find_first_of(";,"));
      if (!type.empty())
        compress["types"].add(type.ends_with('/')                   ? type + '*'
                              : type.find('/') == std::string::npos ? type + "/*"
                                                                    : type);
    }
  }
  return compress;
}

Yaml rewrite(const Request& request) {
  if (request.path == Text::source("path") && request.query == Text::source("query_suffix")) return {};
  // A value that comes out empty would leave the target as it was.
  const Text path = request.path.is_never_empty()
                        ? request.path
                        : request.path.where(".+", Text::source("0"), Text::literal("/"));
  if (request.query == Text::source("query_suffix")) return path.as_value();
  const bool may_lack_query = !request.query.is_never_empty();
  return (path + (!may_lack_query ? request.query
                  : request.query == Text()
                      ? Text::literal("?")
                      : request.query.where(".+", Text::source("0"), Text::literal("?"))))
      .as_value();
}

}  // namespace

bool has_servers(const Proxy& backend, const std::string& chosen) {
  return !backend.is_disabled() && std::ranges::any_of(backend.servers, [&](const Server& server) {
    return !server.has("disabled") && (server.count("weight", 1) > 0 || server.name == chosen);
  });
}

std::optional<Place> report_problems(Original& original, const Proxy& section, Problem::Side side) {
  std::optional<Place> first;
  for (const Problem& problem : section.problems) {
    if (problem.side != side && problem.side != Problem::Side::both) continue;
    original.job.findings.untranslated(problem.place, problem.why);
    first = first.value_or(problem.place);
  }
  original.spend(100 * section.problems.size(), section.place);
  return first;
}

std::optional<Place> Pools::report_problems(const Proxy& backend, bool http) {
  used_.insert(&backend);
  if (backend.is_http() == http) return haproxy::report_problems(original_, backend, Problem::Side::back);
  original_.job.findings.untranslated(
      backend.place,
      "one frontend has backends of mode http and of mode tcp, and a listener speaks only one");
  return backend.place;
}

const Pools::Made& Pools::pool_for(const Request& request) {
  const Proxy& backend = *request.backend;
  original_.spend(10 * backend.servers.size(), backend.place);
  if (!request.server.empty() && std::ranges::count(backend.servers, request.server, &Server::name) == 0)
    unsupported("use-server names {}, which is not one of its servers", request.server);
  const Variant variant{
      std::ranges::any_of(backend.servers, takes_clients_port) ? request.entrance->port : std::uint16_t{0},
      request.entrance->dual_stack && hashes_client_address(backend), request.server};
  const auto [found, is_new] = made_.try_emplace({backend.name, variant});
  Made& made = found->second;
  if (!is_new) return made;

  original_.spend(1000 * backend.servers.size(), backend.place);
  DraftPool pool{original_, backend, variant};
  write_balance(pool);
  // The pool's key is for the usual request, which `locate` then knows too.
  const Entrance usual{.http = backend.is_http(), .tls = request.entrance->tls};
  const Line* balance = backend.setting("balance");
  pool.attempt(balance != nullptr ? balance->place : backend.place, "balance", [&] {
    if (!pool.blame) pool.settings["key"] = key_of(original_, {&usual, request.frontend, &backend});
  });
  write_cookie(pool);
  write_transport(pool);
  write_checks(pool);
  write_servers(pool);
  made.blame = pool.blame;
  if (made.blame) return made;

  Draft& draft = original_.job.draft;
  made.name = variant.server.empty() ? backend.name : backend.name + '-' + variant.server;
  const auto is_taken = [&] {
    return draft.has_pool(made.name) ||
           (made.name != backend.name && original_.backend(made.name) != nullptr);
  };
  while (is_taken())
    made.name += variant.port != 0    ? '-' + std::to_string(variant.port)
                 : variant.dual_stack ? "-dual"
                                      : "-ipv4";
  pool.settings.origin = backend.place;
  draft.pool(backend.place, made.name) = std::move(pool.settings);
  return made;
}

std::optional<Place> Pools::send(Request& request) {
  const Made& pool = pool_for(request);
  if (pool.blame) return pool.blame;
  const Proxy& backend = *request.backend;
  Yaml& route = request.route;
  route["pool"] = pool.name;
  if (Yaml key = key_of(original_, request); key != original_.job.draft.pool(backend.place, pool.name)["key"])
    route["key"] = std::move(key);
  route["timeouts"]["tunnel"] =
      backend.timeout("tunnel").value_or(std::min(backend.timeout("server").value_or(no_timeout),
                                                  request.frontend->timeout("client").value_or(no_timeout)));
  if (!request.entrance->http) return std::nullopt;
  route["rewrite"] = rewrite(request);
  route["compress"] = compression(original_, request);
  route["request_headers"] = request.fields.write();
  return std::nullopt;
}

}  // namespace ringway::import::haproxy
