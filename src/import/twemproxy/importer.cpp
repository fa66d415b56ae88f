#include "import/twemproxy/importer.hpp"

#include <set>

#include <fmt/core.h>

#include "base/text.hpp"
#include "config/document.hpp"
#include "import/twemproxy/servers.hpp"
#include "placement/compatible/twemproxy.hpp"

namespace ringway::import {
namespace twemproxy {
namespace {

using config::Node;

// twemproxy would wait for ever, and a script may well run for longer than Ringway's default.
constexpr Duration in_place_of_no_timeout = 1h;

class PoolImporter {
 public:
  PoolImporter(Job& job, const Node::Entry& section)
      : job_(job), name_(section.key), settings_(*section.value), origin_(place(section.mark)) {}

  void run() {
    if (settings_.kind != Node::Kind::map) reject(origin_, fmt::format("pool \"{}\" has no settings", name_));
    const bool is_redis = flag("redis");
    Yaml& listener = add_listener();
    listener["protocol"] = is_redis ? "redis" : "memcached";
    listener["pool"] = name_;
    Yaml& pool = job_.draft.pool(origin_, name_);
    const std::string distribution = choice("distribution", {"ketama", "modula", "random"});
    read_placement(pool, distribution);
    read_failures(pool, distribution != "random");
    read_redis(listener, pool, is_redis);
    if (!read_servers(pool, distribution)) {
      refuse_listener(listener, origin_);
      pool = Yaml();
    }
    drop_harmless();
    for (const Node::Entry& entry : settings_.entries) {
      if (!known_.contains(entry.key))
        reject(place(entry.mark), fmt::format("twemproxy has no setting \"{}\"", entry.key));
    }
  }

 private:
  Place place(config::Mark mark) const { return {job_.path, static_cast<std::size_t>(mark.line) + 1}; }

  const Node::Entry* find(std::string_view key) {
    known_.insert(key);
    const auto found = std::ranges::find(settings_.entries, key, &Node::Entry::key);
    return found == settings_.entries.end() ? nullptr : &*found;
  }

  Place place_of(std::string_view key) {
    const Node::Entry* entry = find(key);
    return entry != nullptr ? place(entry->mark) : origin_;
  }

  std::optional<std::string> scalar(std::string_view key) {
    const Node::Entry* entry = find(key);
    if (entry == nullptr) return std::nullopt;
    if (entry->value->kind != Node::Kind::scalar)
      reject(place_of(key), fmt::format("\"{}\" takes one value", key));
    return entry->value->text;
  }

  /// The first is the default.
  std::string choice(std::string_view key, const std::vector<std::string_view>& names) {
    std::string chosen = scalar(key).value_or(std::string(names.front()));
    if (std::ranges::count(names, chosen) == 0)
      reject(place_of(key), fmt::format("twemproxy does not take \"{}\" for \"{}\"", chosen, key));
    return chosen;
  }

  bool flag(std::string_view key) { return choice(key, {"false", "true"}) == "true"; }

  std::optional<std::int32_t> number(std::string_view key) {
    const auto given = scalar(key);
    const auto value = text::to_number<std::int32_t>(given.value_or(""));
    if (given && value.value_or(-1) < 0)
      reject(place_of(key), fmt::format("\"{}\" takes a whole number", key));
    return value;
  }

  Yaml& add_listener() {
    const auto listen = scalar("listen");
    const Place origin = place_of("listen");
    if (!listen) reject(origin, fmt::format("pool \"{}\" has no \"listen\"", name_));
    if (!listen->starts_with('/'))
      return job_.draft.add_listener(origin, read_host_and_port(*listen, origin));
    const std::size_t space = listen->rfind(' ');
    Yaml& listener = job_.draft.add_listener(origin, "unix:" + listen->substr(0, space));
    if (space != std::string::npos) listener["mode"] = listen->substr(space + 1);
    return listener;
  }

  void read_placement(Yaml& pool, std::string_view distribution) {
    const std::vector<std::string_view> hashes = detail::twemproxy_hashes();
    const std::string hash = choice("hash", hashes);
    const auto tag = scalar("hash_tag");
    if (tag && tag->size() != 2) reject(place_of("hash_tag"), "\"hash_tag\" takes two characters");
    if (distribution == "random") {
      pool["algorithm"] = "round_robin";
      return job_.findings.note(place_of("distribution"),
                                "the servers take turns, in place of a random choice");
    }
    pool["algorithm"] = distribution == "ketama" ? "ketama" : "twemproxy_modula";
    if (hash != hashes.front()) pool["compat"]["hash"] = hash;
    if (tag) pool["hash_tag"] = *tag;
  }

  void read_failures(Yaml& pool, bool has_keys) {
    const Duration timeout(number("timeout").value_or(0));
    pool["timeouts"]["response"] = timeout > 0s ? timeout : in_place_of_no_timeout;
    if (timeout > 0s) pool["timeouts"]["connect"] = timeout;
    const std::int32_t failures = number("server_failure_limit").value_or(2);
    const Duration absence(number("server_retry_timeout").value_or(30'000));
    if (!flag("auto_eject_hosts"))
      return drop({"server_failure_limit", "server_retry_timeout"}, "auto_eject_hosts is off");
    if (has_keys) pool["failover"] = true;
    // A command fails until its server is out, for only then is it known where the key goes.
    pool["retry"]["attempts"] = 1;
    pool["ejection"] = Yaml::map({{"failures", std::max(failures, 1)},
                                  {"duration", std::max<Duration>(absence, 1ms)},
                                  {"max_share", Yaml::word("100%")}});
  }

  void read_redis(Yaml& listener, Yaml& pool, bool is_redis) {
    if (const auto password = scalar("redis_auth")) {
      if (!is_redis) reject(place_of("redis_auth"), "\"redis_auth\" is only for a pool with \"redis: true\"");
      listener["password"] = pool["password"] = *password;
      job_.findings.note(place_of("redis_auth"),
                         "the password is in the result; password_file would keep it apart");
    }
    const std::int32_t database = number("redis_db").value_or(0);
    if (!is_redis) return drop({"redis_db"}, "this is a memcached pool");
    if (database == 0) return;
    if (find("redis_auth") == nullptr) {
      pool["database"] = database;
      return;
    }
    job_.findings.note(
        place_of("redis_db"),
        "twemproxy sends SELECT before AUTH, so it fails and the keys are in database 0, which "
        "is kept; if yours are not, give the pool \"database\"");
  }

  // Returns false if keys could not keep their places.
  bool read_servers(Yaml& pool, std::string_view distribution) {
    const Node::Entry* list = find("servers");
    const Place origin = place_of("servers");
    if (list == nullptr || list->value->items.empty())
      reject(origin, fmt::format("pool \"{}\" has no servers", name_));
    if (list->value->items.size() > max_backends)
      reject(origin, fmt::format("a pool takes at most {} servers", max_backends));
    std::vector<Server> servers;
    std::set<std::string> names;
    for (const config::NodePtr& item : list->value->items) {
      Server& server = servers.emplace_back(read_server(item->text, place(item->mark)));
      if (!names.insert(server.name).second)
        reject(server.origin, fmt::format("two servers are called \"{}\"", server.name));
      if (distribution == "random" || list->value->items.size() == 1) server.weight = 1;
    }
    if (std::ranges::max(servers, {}, &Server::weight).weight > max_weight) {
      if (distribution != "ketama" || !scale_for_ketama(servers)) {
        job_.findings.untranslated(
            origin, fmt::format("no weights of at most {} place keys as these do", max_weight));
        return false;
      }
      job_.findings.note(
          origin, "the weights are scaled down, to ones that give the same ring while all servers are up");
    }
    for (const Server& server : servers) {
      pool["backends"]
          .add(Yaml::map({{"name", server.name}, {"address", server.address}, {"weight", server.weight}}))
          .origin = server.origin;
    }
    return true;
  }

  void drop(std::initializer_list<std::string_view> keys, std::string_view why) {
    for (const std::string_view key : keys) {
      if (find(key) != nullptr) job_.findings.harmless(place_of(key), fmt::format("{}: {}", key, why));
    }
  }

  void drop_harmless() {
    for (const std::string_view key : {"backlog", "client_connections", "server_connections"}) number(key);
    for (const std::string_view key : {"preconnect", "tcpkeepalive", "reuseport"}) flag(key);
    drop({"backlog", "tcpkeepalive", "reuseport"}, "Ringway sets up its sockets by itself");
    drop({"client_connections"}, "twemproxy ignores it too");
    drop({"preconnect", "server_connections"}, "each worker connects when it needs to");
  }

  Job& job_;
  const std::string& name_;
  const Node& settings_;
  Place origin_;
  std::set<std::string_view> known_;
};

}  // namespace
}  // namespace twemproxy

void import_twemproxy(Job& job) {
  const std::string source = job.files.read(job.path);
  reject_template(source, {job.path, 1});
  config::Report report(job.path, source);
  const config::NodePtr root = config::parse_document(source, report);
  report.throw_errors();
  if (!root || root->entries.empty()) reject({job.path}, "there are no pools in this file");
  for (const auto& section : root->entries) twemproxy::PoolImporter(job, section).run();
}

}  // namespace ringway::import
