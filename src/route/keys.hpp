// Taking the key from a request, a connection or a flow.
#pragma once

#include <string>

#include "config/pool.hpp"
#include "http/head.hpp"
#include "net/stream/proxy_header.hpp"
#include "upstream/local_pool.hpp"

namespace ringway::route {

struct KeyFacts {
  const net::Endpoints& endpoints;
  std::string_view client_ip;  // empty on a Unix socket
  std::string_view server_name = {};
  const http::Head* request = nullptr;
};

struct FoundKey {
  upstream::Key key;
  bool issued = false;  // it is a new sticky cookie
};

/// The key's text is kept in `storage`.
FoundKey find_key(const config::KeyRule& rule, const config::Pool& pool, const KeyFacts& facts,
                  std::string& storage);

/// A key that a person typed, as the proxy would have taken it from a request under this rule.
struct TypedKey {
  TypedKey(const config::KeyRule& rule, std::string_view typed);

  std::string text;
  KeyKind kind = KeyKind::text;
};

/// Whether a header or parameter of this name, or a query with it, probably holds a credential.
bool names_a_secret(std::string_view text);

/// The client's address as text, or empty if it has none.
std::string client_text(const net::Endpoints& endpoints);

}  // namespace ringway::route
