// One thread's connections to one server, in any version.
#pragma once

#include <functional>
#include <memory>

#include "base/time.hpp"
#include "http/channel.hpp"

namespace ringway::http {

struct ClientOptions {
  Duration connect_timeout;
  Duration idle_timeout;  // how long the connection is kept afterwards
  std::size_t head_limit;
  bool fresh = false;  // not on a connection that has served before
};

/// How long a server that has answered may stall over the rest of the request.
inline constexpr Duration finishing_patience = 30s;

class ClientPool {
 public:
  virtual ~ClientPool() = default;

  /// The request can be sent at once. The channel must be released before the pool is destroyed.
  virtual ChannelPtr open(Channel::Listener& listener, const ClientOptions& options) = 0;
};

using Dial = std::function<net::StreamPtr(Duration timeout)>;

std::unique_ptr<ClientPool> make_http1_pool(Dial dial);
std::unique_ptr<ClientPool> make_http2_pool(Dial dial, bool secure);

}  // namespace ringway::http
