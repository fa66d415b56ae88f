// A route's settings.
#pragma once

#include <optional>

#include "base/time.hpp"
#include "config/common.hpp"
#include "config/key.hpp"

namespace ringway::config {

struct Match {
  std::vector<std::string> hosts;  // or server names, on TCP; lower case, perhaps starting with "*."
  std::optional<std::string> path;
  std::optional<std::string> path_prefix;
  std::vector<std::string> methods;
  NamedValues headers;
};

struct HeaderEdits {
  NamedValues set;
  std::vector<std::string> remove;
};

struct Redirect {
  std::optional<std::string> scheme;
  std::optional<std::string> host;
  std::optional<std::string> path;
  int status = 302;
};

struct Respond {
  int status = 200;
  std::string body;
};

struct Route {
  struct Timeouts {
    std::optional<Duration> connect;
    std::optional<Duration> response;
    std::optional<Duration> tunnel;
    std::optional<Duration> idle;
  };

  Match match;
  // Exactly one of these three.
  std::optional<std::string> pool;
  std::optional<Redirect> redirect;
  std::optional<Respond> respond;

  KeyRule key;  // empty: the pool's
  bool strip_prefix = false;
  Timeouts timeouts;
  HeaderEdits request_headers;
  HeaderEdits response_headers;
};

}  // namespace ringway::config
