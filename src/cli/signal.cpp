#include <csignal>
#include <fstream>
#include <iostream>

#include <fmt/core.h>

#include "base/formats.hpp"
#include "cli/commands.hpp"
#include "server/asking.hpp"

namespace ringway::cli {
namespace {

pid_t pid_of(const SignalArguments& arguments) {
  pid_t pid = arguments.pid;
  if (arguments.pid_file.empty()) {
    if (pid <= 0) throw UsageError("name a running process with --pid or --pid-file");
  } else if (!(std::ifstream(arguments.pid_file) >> pid) || pid <= 0) {
    throw std::runtime_error("cannot read a process id from " + arguments.pid_file);
  }
  return pid;
}

Duration timeout_of(const SignalArguments& arguments) {
  try {
    const Duration timeout = parse_duration(arguments.timeout);
    if (timeout == 0s) throw std::invalid_argument("it must be above 0s");
    return timeout;
  } catch (const std::invalid_argument& error) {
    throw UsageError(fmt::format("--timeout: {}", error.what()));
  }
}

}  // namespace

int send_signal(const SignalArguments& arguments) {
  // Log rotation sends this to every process of the service.
  static_cast<void>(std::signal(SIGUSR1, SIG_IGN));
  const bool reloads = arguments.action == "reload";
  const Duration timeout = timeout_of(arguments);
  const auto errors = server::ask(pid_of(arguments), reloads ? SIGHUP : SIGUSR2, timeout);
  for (const std::string& error : errors) std::cerr << error << '\n';
  if (!errors.empty()) return 1;
  std::cout << (reloads ? "reloaded" : "handed over") << '\n';
  return 0;
}

}  // namespace ringway::cli
