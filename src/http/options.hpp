// How the server's end of a connection treats its client.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/time.hpp"

namespace ringway::http {

struct ServerOptions {
  Duration header_timeout = 10s;
  Duration idle_timeout = 60s;
  std::size_t header_size = std::size_t{64} * 1024;
  std::uint32_t streams = 128;
  bool cancel_on_close = false;  // an HTTP/1 client that half-closes has left
};

}  // namespace ringway::http
