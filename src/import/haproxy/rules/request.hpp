// Any request that has come some way through the rules, with what they have done to it.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "import/haproxy/logic/text.hpp"
#include "import/haproxy/syntax/original.hpp"

namespace ringway::import::haproxy {

/// What is the same for all who come in through one address.
struct Entrance {
  bool http = false;
  bool tls = false;
  bool dual_stack = false;  // IPv4 clients come as ::ffff:a.b.c.d
  bool proxy_protocol = false;
  /// Over TLS, whether HAProxy let clients speak HTTP/2. Nothing where that depends on its version.
  std::optional<bool> offers_http2 = true;
  std::uint16_t port = 0;  // 0 for a Unix socket
};

class Fields {
 public:
  struct Edit {
    std::string name;
    bool replaces = false;  // the fields that were there are gone
    std::vector<Text> added = {};
  };

  /// Null for a field that no rule has touched.
  const Edit* find(std::string_view name) const;
  void remove(const std::string& name);
  void add(const std::string& name, Text value);

  /// As `request_headers` or `response_headers`.
  Yaml write() const;

 private:
  Edit& edit(const std::string& name);

  std::vector<Edit> edits_;
};

/// Ringway keeps these to itself, as they describe one connection.
bool is_hop_field(std::string_view name);

struct Counter {
  Text key;
  const Proxy* table;
};

struct Request {
  const Entrance* entrance;
  const Proxy* frontend;
  const Proxy* backend = nullptr;
  std::string server = {};  // that use-server has chosen

  Text path = Text::source("path");
  Text query = Text::source("query_suffix");
  Fields fields = {};
  Fields response_fields = {};
  std::map<std::string, Text> variables = {};
  std::map<std::uint32_t, Counter> counters = {};

  Yaml route = {};  // the stages so far, and an answer
  std::uint32_t connections_per_client = 0;

  /// The target as HAProxy holds it, which in HTTP/2 starts with the scheme and the host.
  Text target(bool with_query) const;
};

}  // namespace ringway::import::haproxy
