// The configuration as plain, validated values. Defaults stand in these structs.
#pragma once

#include <map>

#include "config/listener.hpp"
#include "config/pool.hpp"
#include "net/dns/options.hpp"

namespace ringway::config {

enum class IoEngine : std::uint8_t { automatic, epoll, io_uring };
enum class LogLevel : std::uint8_t { debug, info, warn, error };

struct Log {
  enum class Format : std::uint8_t { text, json };

  LogLevel level = LogLevel::info;
  Format format = Format::text;
};

struct AccessLog {
  enum class Format : std::uint8_t { json, combined };

  std::string path = "stdout";
  Format format = Format::json;
};

struct Admin {
  Address listen = Address::parse("127.0.0.1:9901");
  std::optional<std::string> token;
  std::vector<std::string> ready_pools;  // /readyz fails while one of these has no backend up
};

using Pools = std::map<std::string, Pool, std::less<>>;

struct Config {
  std::optional<std::uint32_t> workers;  // nothing: one for each core this process may use
  IoEngine io_engine = IoEngine::automatic;
  bool watch = false;
  Duration shutdown_delay = 0s;
  Duration shutdown_grace = 30s;
  net::DnsOptions dns;
  Log log;
  std::optional<AccessLog> access_log;
  std::optional<Admin> admin;
  std::vector<Listener> listeners;
  Pools pools;
};

}  // namespace ringway::config
