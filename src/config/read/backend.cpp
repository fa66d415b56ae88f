// One entry of a pool's list of backends.
#include "config/read/readers.hpp"

namespace ringway::config {
namespace {

std::string url_authority(std::string_view url) {
  if (text::istarts_with(url, "https://")) {
    throw std::invalid_argument("for TLS to backends, write HOST:PORT here and \"tls: true\" on the pool");
  }
  if (!text::istarts_with(url, "http://")) return std::string(url);
  std::string_view rest = url.substr(7);
  const std::string authority(text::take_until(rest, '/'));
  if (!rest.empty()) throw std::invalid_argument("a backend's URL takes no path");
  return authority.ends_with(']') || !text::is_one_of(':', authority) ? authority + ":80" : authority;
}

Address backend_address(std::string_view text, const Report& report) {
  Address address = Address::parse(url_authority(text));
  if (address.kind == Address::Kind::any) {
    throw std::invalid_argument(fmt::format("needs a host too, as in 127.0.0.1:{}", address.port));
  }
  return address.kind == Address::Kind::path ? Address::parse("unix:" + report.resolve(address.name))
                                             : address;
}

void read_source(Section& section, Backend& backend) {
  const std::array sources{section.has("address"), section.has("dns"), section.has("srv")};
  if (std::ranges::count(sources, true) != 1)
    section.error(R"(a backend needs one of "address", "dns" and "srv")");

  std::optional<Address> address;
  const auto show = [](const Address& known) { return literal(known.text()); };
  section.read("address", address,
               Kind<Address>{[&](std::string_view text) {
                               backend.identity.name = text;
                               return backend_address(text, section.report());
                             },
                             show});
  std::optional<Address> looked_up;
  section.read("dns", looked_up,
               Kind<Address>{[](std::string_view text) {
                               Address parsed = Address::parse(text);
                               if (parsed.kind == Address::Kind::host) return parsed;
                               throw std::invalid_argument("takes a host name and a port");
                             },
                             show});
  std::optional<std::string> service;
  section.read("srv", service, as::text_if(is_host_name, "a name such as _http._tcp.cache.internal"));

  if (section.has("dns")) backend.source = Backend::Source::dns;
  if (section.has("srv")) backend.source = Backend::Source::srv;
  backend.address = service ? Address{.kind = Address::Kind::host, .name = text::lower(*service)}
                            : address.value_or(looked_up.value_or(Address{}));
}

}  // namespace

Backend read_backend(Section& section, const AlgorithmInfo* algorithm) {
  Backend backend;
  ringway::Backend& identity = backend.identity;
  read_source(section, backend);
  if (backend.source == Backend::Source::address) {
    section.read("name", identity.name, as::name());
  } else {
    section.refuse({"name"}, "discovered backends are named by DNS");
    if (algorithm != nullptr && algorithm->numbered) {
      section.error(
          fmt::format(R"({} depends on list order, so it cannot use "dns" or "srv")", algorithm->name));
    }
  }
  if (backend.source == Backend::Source::srv) {
    section.read("use_weights", backend.use_srv_weights, as::boolean());
  } else {
    section.refuse({"use_weights"}, "only SRV records carry weights");
  }
  if (backend.use_srv_weights) {
    section.refuse({"weight"}, "use_weights takes it from the SRV records");
  } else {
    section.read("weight", identity.weight, as::integer(0, max_weight));
  }
  section.read("backup", identity.backup, as::boolean());

  section.read("down", backend.down, as::boolean());
  std::optional<std::string> zone;
  std::optional<std::uint32_t> id;
  std::optional<std::uint32_t> max_requests;
  if (algorithm != nullptr) {
    section.read("zone", zone, as::name());
  } else {
    section.refuse({"zone"}, "zones shape a key's order, and this algorithm has no key");
  }
  if (algorithm != nullptr && algorithm->reads("id")) {
    section.read("id", id, as::integer(1, INT32_MAX));
  } else {
    section.refuse({"id"}, "only haproxy_consistent has ids");
  }
  section.read("max_requests", max_requests, as::either("off", as::integer(1)));
  identity.zone = zone.value_or("");
  identity.id = id.value_or(0);
  backend.max_requests = max_requests.value_or(0);
  return backend;
}

}  // namespace ringway::config
