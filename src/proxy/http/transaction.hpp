// A request on its way through the stages, and what a stage can say of it.
#pragma once

#include <memory>
#include <string>

#include "http/answer.hpp"
#include "net/spares.hpp"
#include "proxy/dispatch.hpp"
#include "proxy/http/attempt.hpp"
#include "proxy/session.hpp"
#include "upstream/select/sticky_value.hpp"

namespace ringway::proxy {

/// What the requests on one client connection share.
struct HttpClient : Client {
  std::string address;  // as text; empty on a Unix socket
  std::shared_ptr<PrivateConnections> private_connections = {};

  /// Sets connections aside for this client, if the request logs one in or its pool sends a PROXY header.
  void keep_connections_private(const http::Head& request, Dispatch& dispatch);
};

enum class Verdict : std::uint8_t {
  go_on,
  answer,  // with Transaction::answer, or without one by closing
  wait,    // until Transaction::wake runs, and then this stage is asked again. A client that closes gives up
  hold,    // the same for a short time, in which an HTTP/1 client may half-close
  read,    // until more of the body has come, and then this stage is asked again
};

/// What the client sends before the request is forwarded.
struct EarlyBody final : net::Pooled<EarlyBody> {
  net::ByteQueue bytes;
  http::Fields trailers;
  bool has_ended = false;
  std::size_t limit =
      std::size_t{64} * 1024;  // reading a short body lets a request notice that its client has left
};

/// What a stage keeps between the times that it is asked.
struct StageState {
  virtual ~StageState() = default;
};

struct Transaction {
  /// Text that must outlast changes to the head. Its memory is reused from request to request.
  struct Notes {
    std::string key;
    std::string client_ip;
    std::string target;
    std::string host;
    std::string error;
    http::Fields response_fields;  // what the route sets and adds
    http::Fields success_fields;
    http::Fields locations;
    http::Fields identity;  // what authentication has established
    http::Fields auth_cookies;
    std::vector<std::pair<const config::RateLimit*, std::uint64_t>> charged;  // with the key's tag
  };

  Transaction(HttpClient& client, http::Head& request, net::Task& wake)
      : client(client), frontend(client.port->frontend), request(request), wake(wake) {}

  Verdict reply(http::Answer own) {
    answer = std::make_unique<http::Answer>(std::move(own));
    return Verdict::answer;
  }

  Verdict refuse(const http::Problem& problem) {
    notes->error = problem.type;
    return reply(http::answer_to(problem, &request));
  }

  Duration timeout(std::optional<Duration> config::Route::Timeouts::* which, Duration otherwise) const {
    return destination != nullptr ? destination->timeout(which, otherwise) : otherwise;
  }

  const stages::Line& line() const { return *destination->line; }
  StageCounters& counters() const { return frontend->counters.stages; }
  void note(Authenticated result) {
    results.auth = &authenticated_names[static_cast<std::size_t>(result)];
    counters().authenticated[static_cast<std::size_t>(result)].add();
  }
  /// Returns the fields that `auth:` reads, empty.
  http::Fields& establish_identity() {
    notes->identity.clear();
    notes->auth_cookies.clear();
    view.identity = &notes->identity;
    return notes->identity;
  }
  EarlyBody& early_body() {
    if (!early) early = std::make_unique<EarlyBody>();
    return *early;
  }

  std::uint64_t body_limit() const {
    const config::Route* route = destination != nullptr ? destination->route : nullptr;
    if (route != nullptr && route->body_size) return *route->body_size;
    return frontend->settings().limits.body_size.value_or(UINT64_MAX);
  }

  HttpClient& client;
  const std::shared_ptr<const Frontend> frontend;
  http::Head& request;
  net::Task& wake;
  const net::Spares<Notes>::Ptr notes = net::Spares<Notes>::take();
  route::Request view = client.view(client.address, &request);  // what routes and values read
  const Frontend::Destination* destination = nullptr;
  Dispatch dispatch;
  std::string_view key_source;
  upstream::Lease lease;                // the first backend, until the request is forwarded
  std::vector<upstream::Lease> copies;  // instead, for a replicated request
  std::unique_ptr<http::Answer> answer;
  std::optional<upstream::StickyValue> sticky;  // if the key is from the pool's cookie, sent or issued
  std::unique_ptr<EarlyBody> early;
  std::unique_ptr<StageState> waiting;    // until the stage has its verdict
  std::unique_ptr<StageState> body_keys;  // until the backend has taken what was read for them
  telemetry::StageResults results;
  std::optional<config::Encoding> encoding;  // the one that the client would take
  bool trusted_peer = false;
  bool issued_cookie = false;
  bool edited = false;
};

inline constexpr http::Problem body_too_large =
    http::bad_request("the body is over the body_size limit", 413);

}  // namespace ringway::proxy
