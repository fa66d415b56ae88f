#include <algorithm>

#include "config/read/advice.hpp"
#include "config/read/pool/moves.hpp"
#include "config/read/value.hpp"

namespace ringway::config {
namespace {

constexpr std::string_view no_http = "no HTTP listener uses this pool";
constexpr std::string_view only_udp = "only UDP listeners use this pool";

class PoolReader {
 public:
  PoolReader(Section& section, Pool& pool, const std::vector<PoolUse>& uses)
      : section_(section), pool_(pool), uses_(uses) {}

  void read() {
    read_placement(section_, pool_);
    read_store(section_, pool_, uses_);
    if (pool_.balance == Balance::hash) {
      read_key();
      read_spreading();
    } else {
      section_.refuse(
          {"key", "on_missing_key", "sticky_cookie", "on_owner_change", "hot_keys", "replicate", "failover"},
          pool_.placement.algorithm + " has no key");
    }
    section_.read("max_load", pool_.max_load, as::either("off", as::decimal(1, 1000)));
    advice::on_max_load(section_, pool_.max_load);
    section_.read("slow_start", pool_.slow_start, as::either("off", as::duration()));
    read_transport();
    read_failures();
    read_waiting();
    read_pool_habits(section_, pool_, serves(Protocol::http));
    refuse_without_failover();
    read_moves(section_, pool_, uses_);
    check_store(section_, pool_);
    for (const PoolUse& use : uses_) check(use);
  }

 private:
  // A pool that nothing uses yet may hold any setting.
  bool serves(Protocol protocol) const {
    return uses_.empty() || std::ranges::count(uses_, protocol, &PoolUse::protocol) > 0;
  }
  bool serves_streams() const { return serves(Protocol::http) || serves(Protocol::tcp) || pool_.store; }
  bool serves_only_commands() const {
    return pool_.store && !serves(Protocol::tcp) && !serves(Protocol::udp);
  }

  void read_key() {
    if (serves_only_commands()) {
      pool_.key.clear();
      // For a command that blocks on a key.
      pool_.on_owner_change = OnOwnerChange::close;
      return section_.refuse({"key", "on_missing_key", "on_owner_change", "sticky_cookie"},
                             "the key is each command's own");
    }
    config::read_key(section_, pool_.key);
    std::vector<Offer> offers;
    for (const PoolUse& use : uses_) offers.push_back(use.offer);
    advice::on_key(section_, pool_.key, offers);
    section_.read("on_missing_key", pool_.on_missing_key, as::choice<OnMissingKey>({"spread", "reject"}));
    section_.read("on_owner_change", pool_.on_owner_change, as::choice<OnOwnerChange>({"keep", "close"}));
    if (!serves(Protocol::http)) {
      section_.refuse({"sticky_cookie"}, no_http);
      return;
    }
    section_.feature("sticky_cookie", pool_.sticky_cookie, false, read_sticky_cookie);
    if (pool_.sticky_cookie)
      put_cookie_in_key(expr::Value::of({{expr::Source::Kind::cookie, pool_.sticky_cookie->name}}));
  }

  // The cookie is issued when the search for a key reaches it, so the search must be able to.
  void put_cookie_in_key(const expr::Value& cookie) {
    KeyRule& key = pool_.key;
    if (!section_.has("key")) key.insert(key.begin(), cookie);
    if (std::ranges::count(key, cookie) == 0) key.push_back(cookie);
    if (std::any_of(key.begin(), std::ranges::find(key, cookie), is_always_present)) {
      section_.refuse({"sticky_cookie"},
                      fmt::format("every request has a key already; put {} first in \"key\"", cookie.text()));
    }
    const auto reaches_it = [&](const PoolUse& use) {
      return use.protocol == Protocol::http && (use.key.empty() || std::ranges::count(use.key, cookie) > 0);
    };
    if (!uses_.empty() && std::ranges::none_of(uses_, reaches_it)) {
      section_.refuse({"sticky_cookie"},
                      fmt::format("every route has a key of its own without {}", cookie.text()));
    }
    show_key(section_, key);
  }

  void read_spreading() {
    section_.read("failover", pool_.failover, as::boolean());
    section_.feature("hot_keys", pool_.hot_keys, false, [&](Section& inner, HotKeys& hot) {
      inner.read("share", hot.share, as::percentage());
      if (hot.share < 0.01) inner.error("share", "share: must be at least 1%");
      if (!pool_.store) return inner.read("spread", hot.spread, as::integer(2, 64));
      hot.spread = 1;
      inner.refuse({"spread"}, "only its own shard holds a key, so a hot one is only reported");
    });
    if (serves(Protocol::http)) {
      section_.feature("replicate", pool_.replicate, false,
                       [&](Section& inner, Replicate& replicate) { read_replicate(inner, replicate); });
    } else {
      section_.refuse({"replicate"}, no_http);
    }
  }

  void read_replicate(Section& section, Replicate& replicate) const {
    if (pool_.sticky_cookie && pool_.sticky_cookie->pin)
      section.error("a pinned cookie names one backend, so it cannot go with replicate");
    section.read("copies", replicate.copies, as::integer(2, 16));
    section.read("methods", replicate.methods, as::method());
    replicate.write_quorum = replicate.copies / 2 + 1;
    section.read("write_quorum", replicate.write_quorum, as::integer(1, replicate.copies));
    section.read("read_quorum", replicate.read_quorum, as::integer(1, replicate.copies));
    if (replicate.read_quorum > 1) {
      section.require("version_header", replicate.version_header, as::token());
    } else {
      section.refuse({"version_header"}, "with a read_quorum of 1 there are no versions to compare");
    }

    const auto fixed = [](const Backend& backend) { return backend.source == Backend::Source::address; };
    if (std::ranges::all_of(pool_.backends, fixed) &&
        pool_.backends.size() < std::max(replicate.write_quorum, replicate.read_quorum)) {
      section.error(fmt::format("{} backends can never make this quorum", pool_.backends.size()));
    }
    if (replicate.read_quorum + replicate.write_quorum <= replicate.copies) {
      section.report().warn(section.mark(),
                            fmt::format("read_quorum {} + write_quorum {} is not above copies {}, so a "
                                        "read can miss the latest write",
                                        replicate.read_quorum, replicate.write_quorum, replicate.copies));
    }
    if (pool_.hot_keys && pool_.hot_keys->spread > replicate.copies) {
      section.report().warn(section.mark(),
                            fmt::format("hot_keys spread over {} backends, but a write or a purge reaches "
                                        "only {} copies, so reads stay among those",
                                        pool_.hot_keys->spread, replicate.copies));
    }
  }

  void read_transport() {
    if (serves(Protocol::http)) {
      section_.read("protocol", pool_.protocol, http_version());
    } else {
      section_.refuse({"protocol"}, no_http);
    }
    if (!serves_streams()) {
      section_.refuse({"tls", "send_proxy_protocol", "timeouts", "retry"}, only_udp);
      return;
    }
    section_.feature("tls", pool_.tls, false, [&](Section& inner, net::ClientTls& tls) {
      read_client_tls(inner, tls);
      if (!serves(Protocol::http)) return inner.refuse({"server_name_from_host"}, no_http);
      inner.read("server_name_from_host", pool_.server_name_from_host, as::boolean());
    });
    section_.read("send_proxy_protocol", pool_.send_proxy_protocol, proxy_protocol_version());
    section_.section("timeouts", [&](Section& inner) {
      inner.read("connect", pool_.timeouts.connect, as::duration());
      if (!serves(Protocol::http) && !pool_.store) return inner.refuse({"response", "idle"}, no_http);
      inner.read("response", pool_.timeouts.response, as::duration());
      inner.read("idle", pool_.timeouts.idle, as::duration(0s));
    });
    section_.section("retry", [&](Section& inner) {
      inner.read("attempts", pool_.retry.attempts, as::integer(1, 16));
      if (!serves(Protocol::http)) return inner.refuse({"statuses", "on_timeout", "body_buffer"}, no_http);
      inner.read("statuses", pool_.retry.statuses.ranges, as::statuses());
      inner.read("on_timeout", pool_.retry.on_timeout, as::boolean());
      inner.read("body_buffer", pool_.retry.body_buffer, as::size(0, 64 * kib * kib));
    });
  }

  void read_failures() {
    section_.feature("health_check", pool_.health_check, serves_streams(),
                     [&](Section& inner, HealthCheck& check) { read_health_check(inner, check, pool_); });
    section_.feature("ejection", pool_.ejection, true, [&](Section& inner, Ejection& ejection) {
      inner.read("failures", ejection.failures, as::integer(1));
      inner.read("duration", ejection.duration, as::duration());
      inner.read("max_share", ejection.max_share, as::percentage());
      if (!serves(Protocol::http)) return inner.refuse({"statuses"}, no_http);
      inner.read("statuses", ejection.statuses.ranges, as::statuses());
    });
    section_.read("on_all_down", pool_.on_all_down, as::choice<OnAllDown>({"reject", "try_anyway"}));
  }

  void read_waiting() {
    if (serves_streams()) {
      section_.feature("queue", pool_.queue, false, [&](Section& inner, Queue& queue) {
        inner.read("timeout", queue.timeout, as::duration());
        inner.read("size", queue.size, as::integer(1, 100'000));
        inner.read("while_down", queue.while_down, as::boolean());
        if (pool_.balance != Balance::hash || pool_.replicate)
          return inner.refuse({"overflow"}, "no key has one backend to wait for");
        inner.read("overflow", queue.overflow, as::boolean());
      });
    } else {
      section_.refuse({"queue"}, only_udp);
    }
    if (!serves(Protocol::http)) return section_.refuse({"hedge"}, no_http);
    section_.feature("hedge", pool_.hedge, false, [](Section& inner, Hedge& hedge) {
      inner.require("after", hedge.after, as::duration());
    });
    if (pool_.hedge && pool_.retry.attempts == 1)
      section_.refuse({"hedge"}, "it takes a second backend, and retry.attempts is 1");
  }

  // These send a key to a backend other than its owner. A replica will do for that.
  void refuse_without_failover() {
    if (pool_.failover || pool_.replicate) return;
    constexpr std::string_view why = R"(with "failover: false" only its owner may serve a key)";
    if (pool_.max_load) section_.refuse({"max_load"}, why);
    if (pool_.hot_keys && !pool_.store) section_.refuse({"hot_keys"}, why);
    if (pool_.slow_start) section_.refuse({"slow_start"}, why);
    if (pool_.hedge) section_.refuse({"hedge"}, why);
    if (std::ranges::any_of(pool_.backends, [](const Backend& backend) { return backend.identity.backup; }))
      section_.error("failover", fmt::format("a backup would never serve: {}", why));
  }

  void check(const PoolUse& use) const {
    const auto refuse = [&](std::string_view why) {
      section_.report().error(use.mark,
                              fmt::format("pool \"{}\" cannot serve this listener: {}", pool_.name, why));
    };
    const KeyRule& key = use.key.empty() ? pool_.key : use.key;
    if (pool_.balance != Balance::hash && !use.key.empty()) {
      refuse(fmt::format("the route has a key, and {} has none", pool_.placement.algorithm));
    } else if (!key.empty() && !is_store(use.protocol) && !use.offer.has_any(key)) {
      refuse(fmt::format("its traffic never has the key {}", key.front().text()));
    }
    if (use.protocol != Protocol::udp) return;
    const auto on_path = [](const Backend& backend) { return backend.address.kind == Address::Kind::path; };
    if (std::ranges::any_of(pool_.backends, on_path)) refuse("UDP cannot reach a Unix socket");
    if (pool_.tls || pool_.send_proxy_protocol != net::ProxyProtocol::off)
      refuse("UDP has no TLS and no PROXY protocol");
  }

  Section& section_;
  Pool& pool_;
  const std::vector<PoolUse>& uses_;
};

}  // namespace

Kind<HttpVersion> http_version() {
  return as::choice<HttpVersion>({"http1", "http2"});
}

Kind<net::ProxyProtocol> proxy_protocol_version() {
  return as::choice<net::ProxyProtocol>({"off", "v1", "v2"});
}

Pool read_pool(const std::string& name, Section& section, const std::vector<PoolUse>& uses) {
  Pool pool{.name = name};
  if (name.empty() || !text::is_utf8(name) || std::ranges::any_of(name, text::is_control)) {
    section.error("a pool's name is one line of UTF-8 text");
  }
  PoolReader(section, pool, uses).read();
  return pool;
}

}  // namespace ringway::config
