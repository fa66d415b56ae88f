// One entry of a pool's list of backends.
#include "config/read/pool/backend_sources.hpp"
#include "config/read/readers.hpp"

namespace ringway::config {
namespace {

using Source = Backend::Source;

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
  // In the order of the enumeration.
  const std::array given{section.has("address"), section.has("dns"), section.has("srv"),
                         section.has("kubernetes"), section.has("file")};
  if (std::ranges::count(given, true) != 1)
    section.error(R"(a backend needs one of "address", "dns", "srv", "kubernetes" and "file")");
  if (const auto* first = std::ranges::find(given, true); first != given.end())
    backend.source = static_cast<Source>(first - given.begin());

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

  backend.address = service ? Address{.kind = Address::Kind::host, .name = text::lower(*service)}
                            : address.value_or(looked_up.value_or(Address{}));
  section.feature("kubernetes", backend.kubernetes, false, read_kubernetes);
  if (section.has("kubernetes") && !backend.kubernetes)
    section.error("kubernetes", "kubernetes: expected a mapping, as in {service: cache, port: http}");
}

}  // namespace

Backend read_backend(Section& section, const AlgorithmInfo* algorithm) {
  Backend backend;
  ringway::Backend& identity = backend.identity;
  read_source(section, backend);
  backend.file = read_backend_list(section, algorithm);
  if (backend.source == Source::file) {
    section.refuse({"name", "use_weights", "weight", "backup", "down", "checked", "check_port", "zone", "id",
                    "max_requests"},
                   "the file says this for each of its backends");
    return backend;
  }
  if (backend.source == Source::address) {
    section.read("name", identity.name, as::name());
  } else {
    section.refuse({"name"}, "discovered backends are named by their source");
  }
  backend.numbered = algorithm != nullptr && algorithm->numbered;
  if (backend.source == Source::srv) {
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
  section.read("checked", backend.checked, as::boolean());
  if (backend.checked && backend.address.kind != Address::Kind::path) {
    section.read("check_port", backend.check_port, as::integer<std::uint16_t>(1));
  } else {
    section.refuse({"check_port"}, "this backend has no check, or no ports");
  }
  std::optional<std::string> zone;
  std::optional<std::uint32_t> id;
  std::optional<std::uint32_t> max_requests;
  if (algorithm != nullptr) {
    section.read("zone", zone, as::name());
  } else {
    section.refuse({"zone"}, "zones shape a key's order, and this algorithm has no key");
  }
  if (backend.source != Source::address) {
    section.refuse({"id"}, "discovered backends are numbered in the order of their names");
  } else if (algorithm != nullptr && algorithm->reads("id")) {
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
