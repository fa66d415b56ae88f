// A route's settings.
#pragma once

#include <optional>

#include "base/network_set.hpp"
#include "base/time.hpp"
#include "config/common.hpp"
#include "config/key.hpp"
#include "config/stages.hpp"
#include "expr/cases.hpp"
#include "expr/condition.hpp"

namespace ringway::config {

struct Match {
  std::vector<std::string> hosts;  // or server names, on TCP; lower case, perhaps starting with "*."
  std::optional<std::string> path;
  std::optional<std::string> path_prefix;
  std::optional<std::string> path_starts_with;
  std::vector<std::string> methods;
  std::optional<expr::Pattern> path_regex;
  std::vector<expr::Condition> conditions;  // on headers and on the query
  NetworkSet clients;                       // empty: any
  std::vector<expr::When> when;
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
  expr::Value body = expr::Value::literal("");
  bool close = false;  // with no answer
};

/// Where a listener follows another proxy's ways, and not Ringway's own.
struct Habits {
  enum class RouteBy : std::uint8_t { path, decoded_path, raw_path };

  RouteBy route_by = RouteBy::path;
  bool forwarded_headers = true;
  bool underscores_in_headers = true;
  bool absolute_redirects = false;
  std::optional<std::string> client_header;  // nothing: the whole of X-Forwarded-For; empty: no field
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
  HeaderEdits success_headers;           // only for the statuses of success
  FieldValues rewrite_location;          // by what a backend's Location starts with
  std::optional<std::size_t> body_size;  // nothing: the listener's
  Stages stages;
  std::string origin;  // FILE:LINE:COLUMN
};

}  // namespace ringway::config
