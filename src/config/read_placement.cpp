// A pool's algorithm, that algorithm's settings, and its backends.
#include <algorithm>
#include <map>

#include "config/readers.hpp"

namespace ringway::config {
namespace {

constexpr std::uint32_t advised_slots_per_backend = 100;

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

// Reads the settings that the algorithm has, refuses the others, and remembers where each stands.
class AlgorithmSettings {
 public:
  explicit AlgorithmSettings(Options& options)
      : options_(options), info_(find_algorithm(options.algorithm)) {}

  void read(Section& section) {
    read(section, "seed", options_.seed, as::integer<std::uint64_t>(0));
    read(section, "vnodes", options_.vnodes, as::integer(1));
    read(section, "table_size", options_.table_size, as::integer(2));
    section.section("compat", [&](Section& compat) { read_compat(compat, options_.compat); });
  }

  Mark mark(std::string_view setting, Mark otherwise) const {
    const auto found = marks_.find(setting);
    return found == marks_.end() ? otherwise : found->second;
  }

 private:
  template <class Field, class Value>
  void read(Section& section, std::string_view key, Field& field, const Kind<Value>& kind) {
    if (info_ == nullptr || !info_->reads(key)) {
      section.refuse({key}, fmt::format("{} has no such setting", options_.algorithm));
      return;
    }
    section.read(key, field, kind);
    if (section.has(key)) marks_[key] = section.mark(key);
  }

  void read_compat(Section& section, CompatOptions& compat) {
    const auto hashes = info_ != nullptr ? info_->hashes : std::vector<std::string_view>{};
    if (!hashes.empty()) compat.hash = hashes.front();
    read(section, "hash", compat.hash, as::one_of(hashes));
    // As in HAProxy, naming a function turns the mixing step off unless that is named too.
    if (info_ != nullptr && info_->reads("avalanche")) compat.avalanche = !section.has("hash");
    read(section, "avalanche", compat.avalanche, as::boolean());
    read(section, "mixed_ids", compat.mixed_ids, as::boolean());
    read(section, "hash_tag", compat.hash_tag, as::any_text());
    read(section, "min_ring_size", compat.min_ring_size, as::integer(1));
    read(section, "max_ring_size", compat.max_ring_size, as::integer(1));
  }

  Options& options_;
  const AlgorithmInfo* info_;
  std::map<std::string_view, Mark> marks_;
};

// Returns false if the name is unknown. Its settings are then not worth an error each.
bool read_algorithm(Section& section, Pool& pool) {
  std::vector<std::string_view> names;
  for (const AlgorithmInfo* info : algorithms()) names.push_back(info->name);
  names.insert(names.end(), {"round_robin", "least_request"});
  const std::size_t errors = section.report().error_count();
  section.read("algorithm", pool.placement.algorithm, as::one_of(names));
  if (pool.placement.algorithm == "round_robin") pool.balance = Balance::round_robin;
  if (pool.placement.algorithm == "least_request") pool.balance = Balance::least_request;
  return section.report().error_count() == errors;
}

void advise_on_table_size(Section& section, const Options& options,
                          const std::vector<ringway::Backend>& backends) {
  const auto weighted = static_cast<std::uint32_t>(std::ranges::count_if(
      backends, [](const auto& backend) { return backend.weight > 0 && !backend.backup; }));
  if (options.table_size >= weighted * advised_slots_per_backend) return;
  section.report().warn(
      section.mark("table_size"),
      fmt::format(
          "table_size {} gives {} backends under 100 slots each, so their shares will be uneven; the prime "
          "{} would do, but changing the size moves nearly every key",
          options.table_size, weighted, next_prime(weighted * advised_slots_per_backend)));
}

}  // namespace

void read_placement(Section& section, Pool& pool) {
  const bool known = read_algorithm(section, pool);
  AlgorithmSettings settings(pool.placement);
  if (known) {
    settings.read(section);
  } else {
    for (const auto* key : {"seed", "vnodes", "table_size", "compat"}) section.ignore_keys_starting(key);
  }
  const AlgorithmInfo* algorithm = find_algorithm(pool.placement.algorithm);

  std::vector<ringway::Backend> named;
  std::vector<Mark> marks;
  section.each(
      "backends",
      [&](Section& item) {
        const Backend& backend = pool.backends.emplace_back(read_backend(item, algorithm));
        if (backend.identity.name.empty()) return;
        named.push_back(backend.identity);
        marks.push_back(item.mark());
      },
      "address");

  const Mark list = section.mark("backends");
  const auto takes_keys = [](const Backend& backend) { return backend.identity.weight > 0; };
  if (std::ranges::none_of(pool.backends, takes_keys)) {
    section.error("backends", "a pool needs \"backends\", at least one with a weight above 0");
  }
  const auto problems = validate(named, algorithm != nullptr ? pool.placement : Options{});
  for (const Problem& problem : problems) {
    section.report().error(problem.backend ? marks[*problem.backend] : settings.mark(problem.setting, list),
                           problem.message);
  }
  if (problems.empty() && algorithm != nullptr && algorithm->reads("table_size")) {
    advise_on_table_size(section, pool.placement, named);
  }
}

}  // namespace ringway::config
