// The server's end of a client connection, in any version.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "http/answer.hpp"
#include "http/channel.hpp"
#include "http/options.hpp"

namespace ringway::http {

/// Whoever answers one connection's requests.
class Service {
 public:
  /// `request` lasts until the channel is released.
  virtual void serve(ChannelPtr client, Head& request) = 0;
  /// Asked for each request, so that an open connection follows a reload.
  virtual const ServerOptions& options() const = 0;
  /// The connection is about to answer a request itself. `request` is null if it could not be read.
  virtual void on_refused(const Problem& /*problem*/, const Head* /*request*/, Answer& /*answer*/) {}
  /// The last call, after each channel has failed. The connection may be deleted when the turn ends.
  virtual void on_closed() = 0;

 protected:
  ~Service() = default;
};

class ServerConnection {
 public:
  virtual ~ServerConnection() = default;

  /// Finishes what is in flight, tells the client to go, and closes.
  virtual void drain() = 0;
  virtual void close() = 0;

 protected:
  /// A request may already be on its way to an idle connection, so a drain waits this long for it.
  static constexpr Duration drain_quiet = 1s;
  /// Closing with input unread would reset the connection and could destroy the last answer.
  static constexpr Duration linger_quiet = 2s;
  static constexpr Duration linger_total = 30s;
};

std::unique_ptr<ServerConnection> serve_http1(net::StreamPtr stream, Service& service);
std::unique_ptr<ServerConnection> serve_http2(net::StreamPtr stream, Service& service);

/// The bytes of a 408, for a client that stalled before its version was known.
std::string late_head_response();

/// Whether a client's first bytes open HTTP/2. Nothing while they are too few to tell.
std::optional<bool> opens_http2(std::string_view bytes);

}  // namespace ringway::http
