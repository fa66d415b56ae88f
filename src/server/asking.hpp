// A signal whose sender learns the outcome. The sender listens on an abstract Unix socket, and the signal's
// value names it. So the server opens no port for this, and only those who may signal it can ask.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include <sys/signalfd.h>
#include <sys/types.h>

#include "base/time.hpp"

namespace ringway::server {

/// With no errors, it was done.
using Answer = std::function<void(const std::vector<std::string>& errors)>;

/// Sends the signal, and blocks until it has the errors. Throws std::runtime_error if no answer comes.
std::vector<std::string> ask(pid_t server, int signal, Duration patience);

/// Does nothing for a signal that did not come from ask(). It never blocks.
Answer answer_to(const signalfd_siginfo& signal);

}  // namespace ringway::server
