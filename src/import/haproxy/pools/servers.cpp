// The servers of a backend, and how they are reached.
#include <algorithm>
#include <set>

#include "base/address.hpp"
#include "base/text.hpp"
#include "import/haproxy/pools/draft_pool.hpp"
#include "import/haproxy/rules/sample.hpp"
#include "import/haproxy/syntax/socket.hpp"

namespace ringway::import::haproxy {
namespace {

std::string address_of(const DraftPool& pool, const Server& server) {
  const Socket socket = Socket::parse(server.address);
  if (!socket.path.empty()) {
    // HAProxy connects from inside its chroot.
    const auto root = pool.original.globals.find("chroot");
    return "unix:" + pool.original.path(root == pool.original.globals.end()
                                            ? socket.path
                                            : root->second[1] + '/' + socket.path);
  }
  if (const auto ip = Ip::parse(socket.host); ip && ip->is_unspecified())
    unsupported("this address stands for the one that the client connected to; write the server's own");
  if (!takes_clients_port(server))
    return socket.with_port(std::to_string(to_count(socket.port, server.place)));
  if (pool.variant.port == 0) unsupported("it has no port, and no frontend gives it one");
  const std::int64_t offset = socket.port.size() > 1 ? to_count(socket.port.substr(1), server.place) : 0;
  return socket.with_port(
      std::to_string(pool.variant.port + (socket.port.starts_with('-') ? -offset : offset)));
}

// Names play no part in HAProxy's placement, so a name is free to be what a cookie or a guid needs.
std::string name_of(const DraftPool& pool, const Server& server) {
  const Yaml* compat = pool.settings.find("compat");
  const Yaml* hash_key = compat != nullptr ? compat->find("hash_key") : nullptr;
  const bool by_guid = hash_key != nullptr && hash_key->text() == "guid";
  const bool by_cookie = pool.settings.find("backend_cookie") != nullptr && server.has("cookie");
  if (!by_cookie && pool.settings.find("backend_cookie") != nullptr)
    unsupported("it has no cookie, and in Ringway a cookie can name any backend; give it one");
  if (by_guid && (!server.has("guid") || (by_cookie && server.text("guid") != server.text("cookie"))))
    unsupported("Ringway hashes a backend's name for its guid, so it needs one, and no other cookie");
  return by_guid ? server.text("guid") : by_cookie ? server.text("cookie") : server.name;
}

Yaml source_of(const DraftPool& pool, const Server& server) {
  const Socket socket = Socket::parse(server.address);
  const bool is_service = socket.host.starts_with('_') && socket.port.empty();
  if (!is_service && (server.slots == 0 || !server.has("resolvers"))) {
    if (server.slots > 1 && pool.algorithm().starts_with("haproxy"))
      unsupported("write a server line for each of these");
    return Yaml::map({{"name", name_of(pool, server)}, {"address", address_of(pool, server)}});
  }
  const Yaml* compat = pool.settings.find("compat");
  const Yaml* hash_key = compat != nullptr ? compat->find("hash_key") : nullptr;
  if (pool.algorithm().starts_with("haproxy") &&
      (hash_key == nullptr || !hash_key->text().starts_with("addr")))
    unsupported(
        "HAProxy numbers these in the order in which DNS happened to give them, so nobody else can place "
        "keys as it does; use \"hash-key addr\" first");
  if (pool.settings.find("backend_cookie") != nullptr)
    unsupported("servers from DNS cannot share one cookie value");
  return is_service ? Yaml::map({{"srv", socket.host}, {"use_weights", true}})
                    : Yaml::map({{"dns", address_of(pool, server)}});
}

Yaml entry_of(const DraftPool& pool, const Server& server) {
  Yaml entry = source_of(pool, server);
  entry.origin = server.place;
  const Line* balance = pool.backend.setting("balance");
  const bool is_chosen = server.name == pool.variant.server;
  const std::uint32_t weight = server.count("weight", 1);
  if (weight > 256) reject(server.place, "a weight is 256 at most");
  if (entry.find("srv") == nullptr)
    entry["weight"] = is_chosen                                        ? 1
                      : balance != nullptr && (*balance)[1] == "first" ? std::min(weight, 1U)
                                                                       : weight;
  if (server.count("id", 0) != 0 && pool.algorithm() == "haproxy_consistent" && server.slots == 0)
    entry["id"] = server.count("id", 0);
  // The others serve only while the server that use-server chose is down.
  if (!pool.variant.server.empty() && server.has("backup") && !is_chosen)
    unsupported("use-server cannot go with backup servers");
  entry["backup"] = pool.variant.server.empty() ? server.has("backup") : !is_chosen;
  entry["down"] = server.has("disabled");
  if (server.count("maxconn", 0) != 0) entry["max_requests"] = server.count("maxconn", 0);
  if (!server.has("check") && pool.settings.find("health_check")->kind() != Yaml::Kind::word)
    entry["checked"] = false;
  if (server.has("check") && server.has("port") &&
      pool.settings.find("health_check")->find("port") == nullptr && !server.has("disabled"))
    entry["check_port"] = server.count("port", 0);
  return entry;
}

void write_name_servers(DraftPool& pool, const Server& server) {
  const auto found = pool.original.name_servers.find(server.text("resolvers"));
  if (found == pool.original.name_servers.end()) return;
  Yaml servers;
  for (const Line& line : found->second) {
    require_variables(line);
    const Socket socket = Socket::parse(line[2].substr(line[2].find('@') + 1));
    if (!Ip::parse(socket.host)) unsupported("Ringway needs the address of the name server {}", socket.host);
    servers.add(socket.with_port(socket.port.empty() ? "53" : socket.port));
  }
  if (servers.empty()) return;
  Yaml& known = pool.original.job.draft.settings()["dns"]["servers"];
  if (!known.empty() && known != servers)
    unsupported("Ringway has one list of name servers, and other servers use another");
  known = std::move(servers);
}

void write_queue(DraftPool& pool) {
  constexpr std::uint32_t largest = 100'000;  // HAProxy's has no limit
  if (std::ranges::none_of(pool.backend.servers,
                           [](const Server& server) { return server.count("maxconn", 0) != 0; }))
    return;
  Yaml& queue = pool.settings["queue"];
  queue["timeout"] =
      pool.backend.timeout("queue").value_or(pool.backend.timeout("connect").value_or(no_timeout));
  queue["size"] = largest;
  queue["while_down"] = false;
  const Line* balance = pool.backend.setting("balance");
  if (!is_listed(pool.algorithm(), "round_robin least_request") &&
      (balance == nullptr || (*balance)[1] != "first") && pool.settings.find("max_load") == nullptr)
    queue["overflow"] = false;
}

void write_retries(DraftPool& pool) {
  const Line* retries = pool.backend.setting("retries");
  const Line* redispatch = pool.backend.setting("option redispatch");
  const std::uint32_t count = retries != nullptr ? to_count((*retries)[1], retries->place) : 3;
  const Line* balance = pool.backend.setting("balance");
  // With a map, a redispatch comes to the same server again until a check has taken that out.
  const bool is_stuck = pool.algorithm() == "haproxy_map" && (*balance)[1] != "first";
  const bool moves_on = redispatch != nullptr && (*redispatch)[2] != "0" && count > 0 && !is_stuck;
  // Unless an interval is given, only the last retry goes elsewhere.
  const std::uint32_t interval =
      moves_on ? text::to_number<std::uint32_t>((*redispatch)[2]).value_or(count) : 0;
  const std::uint32_t attempts = moves_on ? std::min(1 + count / std::max(interval, 1U), 16U) : 1;
  Yaml& retry = pool.settings["retry"];
  if (attempts != 3) retry["attempts"] = attempts;
  const Line* retry_on = pool.backend.setting("retry-on");
  if (retry_on == nullptr || !pool.backend.is_http()) return;
  pool.note(retry_on->place,
            "retry-on: Ringway repeats only idempotent requests, only on another backend, and only about one "
            "in five");
  std::set<std::uint32_t> statuses;
  for (const std::string& word : retry_on->words) {
    if (word == "all-retryable-errors") statuses.insert({500, 502, 503, 504});
    if (const auto status = text::to_number<std::uint32_t>(word)) statuses.insert(*status);
    if (attempts > 1 && is_listed(word, "all-retryable-errors response-timeout")) retry["on_timeout"] = true;
  }
  if (attempts > 1) retry["statuses"] = Yaml::list(statuses);
}

void write_tls(DraftPool& pool, const std::vector<const Server*>& servers) {
  Yaml tls = client_tls(pool, servers);
  const std::string sni = DraftPool::shared(servers, "sni");
  const std::vector<Call> calls = parse_calls(sni);
  const bool is_host = (is_listed(calls[0].name, "hdr req.hdr") && text::iequals(calls[0][0], "Host")) ||
                       calls[0].name == "ssl_fc_sni";
  if (calls[0].name == "str" && calls.size() == 1) {
    tls["server_name"] = calls[0][0];
  } else if (is_host && pool.backend.is_http()) {
    tls["server_name_from_host"] = true;
  } else if (!sni.empty()) {
    unsupported("Ringway sends as the server name only a fixed one, or Host");
  }
  pool.settings["tls"] = tls.empty() ? Yaml(true) : tls;
}

}  // namespace

Yaml client_tls(DraftPool& pool, const std::vector<const Server*>& servers) {
  const auto shared = [&](std::string_view option) { return DraftPool::shared(servers, option); };
  const auto global = pool.original.globals.find("ssl-server-verify");
  const std::string verify = shared("verify").empty() && global != pool.original.globals.end()
                                 ? global->second[1]
                                 : shared("verify");
  Yaml tls;
  if (const std::string own = shared("crt"); !own.empty()) tls = pool.original.certificate(own);
  if (verify == "none") {
    tls["verify"] = false;
    return tls;
  }
  if (const std::string authorities = shared("ca-file"); !authorities.empty() && authorities != "@system-ca")
    tls["ca"] = pool.original.path(authorities, "ca-base");
  if (!shared("verifyhost").empty()) {
    tls["server_name"] = shared("verifyhost");
  } else if (shared("sni").empty()) {
    pool.note(servers.front()->place,
              "ssl: Ringway also checks that the certificate names the server's host; set tls.server_name if "
              "it names another");
  }
  return tls;
}

bool takes_clients_port(const Server& server) {
  const std::size_t colon = server.address.rfind(':');
  const bool is_other = server.address.starts_with('_') || text::is_one_of('/', server.address);
  return !is_other && (colon == std::string::npos || colon + 1 == server.address.size() ||
                       server.address.ends_with(']') || text::is_one_of(server.address[colon + 1], "+-"));
}

void write_servers(DraftPool& pool) {
  std::set<std::string> names;
  for (const Server& server : pool.backend.servers) {
    pool.attempt(server.place, "server", [&] {
      Yaml entry = entry_of(pool, server);
      if (const Yaml* name = entry.find("name"); name != nullptr && !names.insert(name->text()).second) {
        if (name->text() != server.name) unsupported("another server has the same cookie");
        entry["name"] = fmt::format("{}-{}", server.name, server.place.line);
      }
      write_name_servers(pool, server);
      pool.settings["backends"].add(std::move(entry));
    });
  }
  const auto backups =
      std::ranges::count_if(pool.backend.servers, [](const Server& server) { return server.has("backup"); });
  if (backups > 1 && pool.backend.setting("option allbackups") == nullptr)
    pool.settings["use_backups"] = "first";
  write_queue(pool);
}

void write_transport(DraftPool& pool) {
  const Proxy& backend = pool.backend;
  const std::vector<const Server*> servers = pool.enabled_servers();
  const auto shared = [&](std::string_view option) { return DraftPool::shared(servers, option); };
  pool.attempt(servers.back()->place, "server", [&] {
    if (!shared("ssl").empty()) write_tls(pool, servers);
    if (!shared("send-proxy").empty()) pool.settings["send_proxy_protocol"] = "v1";
    if (!shared("send-proxy-v2").empty()) pool.settings["send_proxy_protocol"] = "v2";
    const std::string alpn = shared("ssl").empty() ? "" : shared("alpn");
    if (!is_listed(shared("proto"), "h1 h2") && !shared("proto").empty())
      unsupported("Ringway does not speak {}; {}", shared("proto"), keep_haproxy);
    if (!backend.is_http() && !alpn.empty()) unsupported("Ringway offers a TCP backend no protocol by ALPN");
    if (backend.is_http() && (shared("proto") == "h2" || alpn == "h2")) {
      pool.settings["protocol"] = "http2";
    } else if (alpn.find("h2") != std::string::npos) {
      pool.note(servers.front()->place,
                "alpn: Ringway speaks HTTP/1.1 to these servers; for gRPC, set the pool's protocol to http2");
    }
  });
  if (const auto slow = servers.front()->time("slowstart"); slow > 0s && pool.algorithm() != "haproxy_map")
    pool.settings["slow_start"] = *slow;
  pool.settings["timeouts"]["connect"] = backend.timeout("connect").value_or(no_timeout);
  if (backend.is_http()) {
    pool.settings["timeouts"]["response"] = backend.timeout("server").value_or(no_timeout);
    pool.settings["connect_error_status"] = 503;
  }
  write_retries(pool);
}

}  // namespace ringway::import::haproxy
