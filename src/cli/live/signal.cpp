#include <csignal>
#include <fstream>
#include <iostream>

#include <fmt/core.h>

#include "base/formats.hpp"
#include "cli/commands.hpp"
#include "cli/terminal.hpp"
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

// A stale pid file may name any process, which the signal would kill. Ringway always has both of them
// blocked.
void refuse_stranger(pid_t pid) {
  constexpr std::uint64_t both = 1U << (SIGHUP - 1) | 1U << (SIGUSR2 - 1);
  constexpr std::string_view field = "SigBlk:";
  std::ifstream status(fmt::format("/proc/{}/status", pid));
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(field) && (std::stoull(line.substr(field.size()), nullptr, 16) & both) != both)
      throw std::runtime_error(fmt::format("pid {} is not a running Ringway", pid));
  }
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
  const pid_t pid = pid_of(arguments);
  refuse_stranger(pid);
  const auto errors = server::ask(pid, reloads ? SIGHUP : SIGUSR2, timeout);
  for (const std::string& error : errors) std::cerr << printable_lines(error) << '\n';
  if (!errors.empty()) return 1;
  std::cout << (reloads ? "reloaded" : "handed over") << '\n';
  return 0;
}

}  // namespace ringway::cli
