#include "config/load.hpp"

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <set>

#include "config/json_text.hpp"
#include "config/read/advice.hpp"
#include "config/read/loops.hpp"
#include "config/read/password.hpp"
#include "config/read/pool/moves.hpp"

namespace ringway::config {
namespace {

constexpr std::size_t max_file_size = 16 * kib * kib;

// Reads one byte past the limit at most, so that an endless file is refused too.
std::string read_file(const std::string& path) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
  std::string bytes;
  std::array<char, 64 * kib> block{};
  while (file && bytes.size() <= max_file_size && std::feof(file.get()) == 0 &&
         std::ferror(file.get()) == 0) {
    bytes.append(block.data(), std::fread(block.data(), 1, block.size(), file.get()));
  }
  if (!file || std::ferror(file.get()) != 0)
    throw Invalid({fmt::format("{}: cannot read: {}", path, std::strerror(errno))});
  if (bytes.size() > max_file_size) throw Invalid({path + ": the file is over the limit of 16 MiB"});
  return bytes;
}

std::string with_unix_line_ends(std::string_view text) {
  std::string out;
  out.reserve(text.size());
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text.substr(i, 2) != "\r\n") out += text[i] == '\r' ? '\n' : text[i];
  }
  return out;
}

std::string text_of(std::string bytes, const std::string& path) {
  std::string source = with_unix_line_ends(text::decode(std::move(bytes)));
  // yaml-cpp takes these two for the end of the input, or for another encoding.
  if (source.find_first_of(std::string_view("\0\x04", 2)) != std::string::npos) {
    throw Invalid({path + ":1:1: this is not a text file in UTF-8 or UTF-16"});
  }
  return source;
}

Kind<IpPort> name_server() {
  return {[](std::string_view text) {
            if (const auto ip = Ip::parse(text)) return IpPort{*ip, 53};
            const Address address = Address::parse(text);
            if (address.kind != Address::Kind::ip)
              throw std::invalid_argument("takes IP addresses, with or without a port");
            return IpPort{address.ip, address.port};
          },
          [](const IpPort& server) { return literal(server.text()); }};
}

void read_dns(Section& section, net::DnsOptions& dns) {
  section.read("servers", dns.servers, name_server());
  section.read("min_ttl", dns.min_ttl, as::duration(10ms));
  dns.max_ttl = std::max(dns.max_ttl, dns.min_ttl);
  section.read("max_ttl", dns.max_ttl, as::duration(dns.min_ttl));
  section.read("timeout", dns.timeout, as::duration(10ms, 3min));
  section.read("hold", dns.hold, as::duration(0s));
  section.read("hold_nxdomain", dns.hold_nxdomain, as::either("forever", as::duration(0s)));
}

void read_access_log(Section& section, AccessLog& log) {
  section.read("path", log.path, as::name());
  if (log.path != "stdout" && log.path != "stderr") {
    log.path = section.report().resolve(log.path);
    section.show("path", literal(log.path));
    advice::on_log_path(section, log.path);
  }
  section.read("format", log.format, as::choice<AccessLog::Format>({"json", "combined"}));
}

// Throws Invalid.
std::string first_line_of(const std::string& path) {
  const std::string content = with_unix_line_ends(text::decode(read_file(path)));
  return content.substr(0, content.find('\n'));
}

void load_password(Section& section, Credentials& credentials, Protocol protocol, Purpose purpose) {
  if (!credentials.file || purpose == Purpose::inspect) return;
  try {
    credentials.password = first_line_of(credentials.file->path);
    check_password(section, "password_file", *credentials.password, protocol);
  } catch (const Invalid& error) {
    section.error("password_file", error.what());
  }
}

void read_admin(Section& section, Admin& admin, Purpose purpose) {
  section.read("listen", admin.listen, listen_address(section.report()));
  section.read("ready_pools", admin.ready_pools, as::name());
  const auto file = section.read_file("token_file");
  if (!file || purpose == Purpose::inspect) return;
  try {
    admin.token = text::trim(first_line_of(file->path));
    if (admin.token->empty()) section.error("token_file", file->path + " has no token on its first line");
  } catch (const Invalid& error) {
    section.error("token_file", error.what());
  }
}

void read_process(Section& section, Config& config) {
  section.read("watch", config.watch, as::boolean());
  section.read("workers", config.workers, as::either("auto", as::integer(1, 1024)));
  section.read("io_engine", config.io_engine, as::choice<IoEngine>({"auto", "epoll", "io_uring"}));
  section.read("shutdown_delay", config.shutdown_delay, as::duration(0s));
  section.read("shutdown_grace", config.shutdown_grace, as::duration(0s));
  section.section("dns", [&](Section& inner) { read_dns(inner, config.dns); });
  section.section("log", [&](Section& inner) {
    inner.read("level", config.log.level, as::choice<LogLevel>({"debug", "info", "warn", "error"}));
    inner.read("format", config.log.format, as::choice<Log::Format>({"text", "json"}));
  });
  section.feature("access_log", config.access_log, false, read_access_log);
}

void read_listeners(Section& section, Config& config, std::vector<PoolUse>& uses, Purpose purpose) {
  std::set<std::string> names;
  // Only addresses with the same transport and the same port, or path, can overlap.
  const auto port_of = [](const Address& address, bool udp) {
    return std::tuple(udp, address.port, address.name);
  };
  std::multimap<std::tuple<bool, std::uint16_t, std::string>, Address> bound;
  if (config.admin) bound.emplace(port_of(config.admin->listen, false), config.admin->listen);
  section.each("listeners", [&](Section& item) {
    Listener& listener = config.listeners.emplace_back(read_listener(item, uses));
    load_password(item, listener.credentials, listener.protocol, purpose);
    if (listener.listen == Address{}) return;  // it has an error already
    const auto port = port_of(listener.listen, listener.protocol == Protocol::udp);
    const auto [first, last] = bound.equal_range(port);
    const auto rival =
        std::find_if(first, last, [&](const auto& other) { return overlap(other.second, listener.listen); });
    if (rival != last) {
      item.error("listen", fmt::format("duplicate address: another listener, or the admin server, has {}",
                                       rival->second.text()));
    } else if (!names.insert(listener.name).second) {
      item.error("name", fmt::format("duplicate listener name \"{}\"", listener.name));
    }
    bound.emplace(port, listener.listen);
  });
}

void require_pool(const Config& config, const std::string& name, Mark mark, Report& report) {
  if (config.pools.contains(name)) return;
  std::vector<std::string_view> names;
  // Each suggestion reads every name.
  if (!report.is_full()) {
    for (const auto& entry : config.pools) names.push_back(entry.first);
  }
  report.error(mark, fmt::format("there is no pool \"{}\"{}", name, suggestion(name, names)));
}

void read_pools(Section& section, Config& config, const std::vector<PoolUse>& all_uses, Purpose purpose) {
  std::map<std::string, std::vector<PoolUse>> uses;
  for (const PoolUse& use : all_uses) uses[use.pool].push_back(use);
  std::vector<std::pair<const Pool*, Mark>> successors;
  std::map<std::string, Mark> backend_marks;
  section.each_named("pools", [&](const std::string& name, Section& item) {
    Pool& pool = config.pools.emplace(name, read_pool(name, item, uses[name])).first->second;
    load_password(item, pool.credentials, pool.store.value_or(Protocol::redis), purpose);
    if (pool.health_check) {
      pool.health_check->credentials = pool.credentials;
      pool.health_check->database = pool.database;
    }
    backend_marks.emplace(name, item.mark("backends"));
    if (pool.previous) successors.emplace_back(&pool, item.mark("previous"));
  });
  for (const auto& [pool, mark] : successors) {
    require_pool(config, *pool->previous, mark, section.report());
    check_previous(config.pools, *pool, mark, section.report());
  }
  for (const PoolUse& use : all_uses) require_pool(config, use.pool, use.mark, section.report());
  if (section.report().error_count() == 0) advice::on_loops(config, backend_marks, section.report());
}

void read_config(Section& section, Config& config, Purpose purpose) {
  section.ignore_keys_starting("x-");
  read_process(section, config);
  Mark ready_pools;
  section.feature("admin", config.admin, true, [&](Section& inner, Admin& admin) {
    read_admin(inner, admin, purpose);
    ready_pools = inner.mark("ready_pools");
  });
  std::vector<PoolUse> uses;
  read_listeners(section, config, uses, purpose);
  check_named_limits(config.listeners, section.report());
  read_pools(section, config, uses, purpose);
  if (config.admin) {
    for (const std::string& pool : config.admin->ready_pools)
      require_pool(config, pool, ready_pools, section.report());
  }
  if (config.listeners.empty() && purpose == Purpose::serve) {
    section.error("listeners", "there is nothing to serve: \"listeners\" is missing or empty");
  }
}

}  // namespace

std::string load_text(const std::string& path) {
  return text_of(read_file(path), path);
}

Loaded load(const std::string& path, Purpose purpose, const OnFile& on_file) {
  if (on_file) on_file(path);
  return parse(read_file(path), path, purpose, on_file);
}

std::optional<Admin> load_admin(const std::string& path) {
  const std::string source = load_text(path);
  Report report(path, source);
  std::optional<Admin> admin;
  if (const NodePtr root = parse_document(source, report)) {
    Section::read_map(*root, {}, report, [&](Section& section) {
      section.ignore_keys_starting("");
      section.feature("admin", admin, true,
                      [](Section& inner, Admin& given) { read_admin(inner, given, Purpose::serve); });
    });
  }
  report.throw_errors();
  return admin;
}

Loaded parse(std::string bytes, const std::string& path, Purpose purpose, const OnFile& on_file) {
  const std::string source = text_of(std::move(bytes), path);
  Report report(path, source);
  report.on_file = on_file;
  Loaded loaded;
  json::object effective;
  if (const NodePtr root = parse_document(source, report)) {
    effective = Section::read_map(*root, {}, report,
                                  [&](Section& section) { read_config(section, loaded.config, purpose); });
  }
  report.throw_errors();
  loaded.warnings = report.warnings();
  loaded.effective = json_text(effective);
  return loaded;
}

}  // namespace ringway::config
