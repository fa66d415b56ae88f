// A route's settings.
#pragma once

#include <optional>

#include "base/network_set.hpp"
#include "base/time.hpp"
#include "config/common.hpp"
#include "config/key.hpp"
#include "config/stages.hpp"
#include "expr/condition.hpp"

namespace ringway::config {

struct Match {
  std::vector<std::string> hosts;  // or server names, on TCP; lower case, perhaps starting with "*."
  std::optional<std::string> path;
  std::optional<std::string> path_prefix;
  std::vector<std::string> methods;
  std::optional<expr::Pattern> path_regex;
  std::vector<expr::Condition> conditions;  // on headers and on the query
  NetworkSet clients;                       // empty: any
  std::vector<Match> excluded;

  bool operator==(const Match&) const = default;
};

struct Redirect {
  // Either a location, or the parts of the request's own URL that change.
  std::optional<expr::Value> location;
  std::optional<std::string> scheme;
  std::optional<std::string> host;
  std::optional<std::string> path;
  int status = 302;
};

struct Split {
  KeyRule key{expr::Value::of({{expr::Source::Kind::client_ip}})};
  std::vector<std::pair<std::string, std::uint32_t>> pools;  // with their weights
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
  // Exactly one of these four.
  std::optional<std::string> pool;
  std::optional<Split> split;
  std::optional<Redirect> redirect;
  std::optional<Respond> respond;

  KeyRule key;  // empty: the pool's
  bool strip_prefix = false;
  std::optional<expr::Value> rewrite;
  Timeouts timeouts;
  HeaderEdits request_headers;
  HeaderEdits response_headers;
  Stages stages;
  std::string origin;  // FILE:LINE:COLUMN
};

}  // namespace ringway::config
