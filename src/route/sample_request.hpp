// A request that a person or a log describes, as the proxy would have seen it arrive.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "route/body/body_keys.hpp"
#include "route/route_table.hpp"

namespace ringway::route {

struct Description {
  std::string url;  // or a target alone
  std::string method = "GET";
  std::vector<std::string> fields = {};  // each as "Name: value"
  std::string client = {};               // 127.0.0.1 unless given
  std::string listener = {};             // by the URL's port unless given
  std::optional<std::string> body = {};
};

/// The listener that it would reach. Throws std::invalid_argument.
const RouteTable& listener_for(const Description& description, std::span<const RouteTable* const> listeners);

class SampleRequest {
 public:
  /// Throws std::invalid_argument, also for a request that the proxy would refuse as malformed.
  SampleRequest(const Description& description, const RouteTable& listener);
  SampleRequest(const SampleRequest&) = delete;

  const Request& view() const { return view_; }
  /// Looks in the body for what this rule needs.
  void read_body_for(const config::KeyRule& rule);

 private:
  void write_head(const Description& description, std::string_view authority, std::string_view target);

  const config::Listener& listener_;
  std::optional<std::string> body_;
  net::Endpoints endpoints_;
  std::string client_;
  std::string forwarded_client_;
  std::string server_name_;
  http::Head head_;
  std::vector<expr::Source> body_sources_;
  std::optional<BodyKeys> body_keys_;
  Request view_{endpoints_, {}};
};

}  // namespace ringway::route
