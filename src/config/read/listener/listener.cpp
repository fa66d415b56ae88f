#include "config/read/advice.hpp"
#include "config/read/readers.hpp"

namespace ringway::config {
namespace {

constexpr std::string_view not_a_store = "this listener does not speak Redis or memcached";

Kind<std::uint32_t> file_mode() {
  return {[](std::string_view text) {
            const auto mode = text::to_number<std::uint32_t>(text.substr(text.starts_with("0o") ? 2 : 0), 8);
            if (mode && *mode <= 0777) return *mode;
            throw std::invalid_argument(fmt::format(R"("{}" is not an octal mode such as "0660")", text));
          },
          [](std::uint32_t mode) { return literal(fmt::format("{:04o}", mode)); }};
}

void read_store_timeouts(Section& section, Listener::Timeouts& timeouts) {
  section.read("header", timeouts.header, as::duration());
  section.refuse({"tunnel"}, "on Redis and memcached, \"idle\" limits silence");
  // Their clients keep connections for days, and not all of them notice a closed one in time.
  std::optional<Duration> idle;
  section.read("idle", idle, as::either("off", as::duration()));
  timeouts.idle = idle.value_or(0s);
}

void read_timeouts(Section& section, Listener& listener) {
  if (is_store(listener.protocol)) return read_store_timeouts(section, listener.timeouts);
  if (listener.protocol == Protocol::udp) {
    section.refuse({"header", "tunnel"}, "a UDP flow has only \"idle\"");
  } else {
    section.read("header", listener.timeouts.header, as::duration());
    section.read("tunnel", listener.timeouts.tunnel, as::duration());
  }
  if (listener.protocol == Protocol::tcp) {
    section.refuse({"idle"}, "on TCP, \"tunnel\" limits silence");
  } else {
    section.read("idle", listener.timeouts.idle, as::duration());
  }
}

void read_limits(Section& section, Listener& listener) {
  if (listener.protocol == Protocol::http) {
    section.read("header_size", listener.limits.header_size, as::size(256, 1024 * kib));
    section.read("body_size", listener.limits.body_size, as::either("off", as::size(0)));
    advice::on_body_size(section, listener.limits.body_size);
    section.read("streams", listener.limits.streams, as::integer(1, 10'000));
    section.read("key_body", listener.limits.key_body, as::size(1, 64 * kib * kib));
    section.read("key_body_total", listener.limits.key_body_total, as::size(listener.limits.key_body));
  } else {
    section.refuse({"header_size", "body_size", "streams", "key_body", "key_body_total"},
                   "this listener does not speak HTTP");
  }
  if (is_store(listener.protocol)) {
    section.read("command_size", listener.limits.command_size, as::size(kib, 1024 * kib * kib));
    section.read("reply_buffer", listener.limits.reply_buffer, as::size(8 * kib * kib));
  } else {
    section.refuse({"command_size", "reply_buffer"}, not_a_store);
  }
  section.read("connections", listener.limits.connections, as::either("auto", as::integer(1)));
  if (listener.protocol == Protocol::udp)
    return section.refuse({"connections_per_client"}, "this is a UDP listener");
  section.read("connections_per_client", listener.limits.connections_per_client,
               as::either("off", as::integer(1)));
}

void read_stream_settings(Section& section, Listener& listener) {
  section.feature("tls", listener.tls, false, [&](Section& inner, net::ServerTls& tls) {
    read_server_tls(inner, tls, listener.protocol);
  });
  section.read("proxy_protocol", listener.proxy_protocol, as::boolean());
  section.read("trusted_proxies", listener.trusted_proxies, as::network());
  // A Unix socket's peers have no address. Its file permissions say who is trusted.
  if (listener.proxy_protocol && listener.trusted_proxies.empty() &&
      listener.listen.kind != Address::Kind::path) {
    section.error("proxy_protocol", "proxy_protocol needs trusted_proxies: the peers that may name a client");
  }
  if (listener.protocol != Protocol::http && !listener.proxy_protocol && !listener.trusted_proxies.empty()) {
    section.refuse({"trusted_proxies"}, fmt::format("{} listener uses it only with proxy_protocol",
                                                    listener.protocol == Protocol::tcp ? "a TCP" : "this"));
  }
}

}  // namespace

Kind<Address> listen_address(const Report& report) {
  return {[&report](std::string_view text) {
            Address address = Address::parse(text);
            if (address.kind == Address::Kind::path)
              return Address::parse("unix:" + report.resolve(address.name));
            if (address.kind != Address::Kind::host) return address;
            if (address.name == "localhost") return Address::parse(fmt::format("127.0.0.1:{}", address.port));
            throw std::invalid_argument(
                "takes an IP address and a port, a port alone, or unix:PATH, not a host name");
          },
          [](const Address& address) { return literal(address.text()); }};
}

Listener read_listener(Section& section, std::vector<PoolUse>& uses) {
  const std::vector<std::string_view> protocols{"http", "tcp", "udp", "redis", "memcached"};
  const std::size_t first_use = uses.size();
  Listener listener;
  section.require("listen", listener.listen, listen_address(section.report()));
  section.read("protocol", listener.protocol, as::choice<Protocol>(protocols));
  listener.name =
      fmt::format("{}/{}", protocols[static_cast<std::size_t>(listener.protocol)], listener.listen.text());
  section.read("name", listener.name, as::name());
  if (listener.listen.kind == Address::Kind::path) {
    section.read("mode", listener.mode, file_mode());
  } else {
    section.refuse({"mode"}, "only a Unix socket has a file");
  }
  section.read("pool", listener.pool, as::name());

  if (listener.protocol == Protocol::udp) {
    section.refuse({"routes", "tls", "proxy_protocol", "trusted_proxies", "rate_limit", "auth", "compress"},
                   "this is a UDP listener");
    if (listener.listen.kind == Address::Kind::path)
      section.error("listen", "UDP cannot listen on a Unix socket");
  } else if (is_store(listener.protocol)) {
    read_stream_settings(section, listener);
    read_credentials(section, listener.credentials, listener.protocol);
    section.refuse({"routes", "rate_limit", "auth", "compress"}, "this is a Redis or memcached listener");
  } else {
    read_stream_settings(section, listener);
    read_stages(section, listener.stages, listener, uses);
    section.each("routes",
                 [&](Section& route) { listener.routes.push_back(read_route(route, listener, uses)); });
  }
  if (listener.protocol == Protocol::http) {
    section.read("backend_header", listener.backend_header, as::field_name());
    section.read("via", listener.via, as::token());
    section.read("cancel_on_close", listener.cancel_on_close, as::boolean());
  } else {
    section.refuse({"backend_header", "via", "cancel_on_close"}, "this listener does not speak HTTP");
  }
  read_habits(section, listener);
  if (!is_store(listener.protocol)) section.refuse({"password", "password_file", "username"}, not_a_store);
  section.section("timeouts", [&](Section& inner) { read_timeouts(inner, listener); });
  section.section("limits", [&](Section& inner) { read_limits(inner, listener); });

  // A pool that is keyed by the user may also serve the routes that need no login.
  const Offer offer(listener);
  for (PoolUse& use : std::span(uses).subspan(first_use))
    use.offer.authenticated = use.offer.body ? offer.authenticated : std::vector<std::string>();
  if (listener.pool) uses.push_back({*listener.pool, section.mark("pool"), listener.protocol, offer});
  if (!section.has("pool") && listener.routes.empty())
    section.error(R"(a listener needs "pool" or "routes")");
  return listener;
}

}  // namespace ringway::config
