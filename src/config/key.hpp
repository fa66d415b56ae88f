// Which part of a request or a connection is its key.
#pragma once

#include <vector>

#include "expr/value.hpp"

namespace ringway::config {

/// The first value that is present and not empty wins.
using KeyRule = std::vector<expr::Value>;

struct Listener;
struct Stages;

/// The sources that a listener's traffic has, besides its addresses.
struct Offer {
  /// On the route that has these stages.
  Offer(const Listener& listener, const Stages& stages);
  /// On any of its routes.
  explicit Offer(const Listener& listener);
  static Offer before_login(const Listener& listener);

  /// Whether any of that traffic can have this value.
  bool has(const expr::Value& value) const;
  bool has_any(const KeyRule& rule) const;

  bool http;
  bool body = http;
  bool address;  // of every client
  bool server_name;
  bool client_certificate;
  std::vector<std::string> authenticated;  // the names that can follow `auth:`
};

/// Whether every HTTP request has this value.
bool is_always_present(const expr::Value& value);

}  // namespace ringway::config
