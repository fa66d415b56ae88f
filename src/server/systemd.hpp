// systemd's two small protocols: sockets passed at start, and notices of state. Both do nothing elsewhere.
#pragma once

#include <string_view>

#include "server/sockets.hpp"

namespace ringway::server {

/// Clears the variables that describe them. Call it before there are threads.
InheritedSockets take_systemd_sockets();

bool systemd_supervises();

/// As in "READY=1".
void notify_systemd(std::string_view state);

}  // namespace ringway::server
