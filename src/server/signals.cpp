#include "server/signals.hpp"

#include <csignal>

#include <sys/signalfd.h>

namespace ringway::server {
namespace {

sigset_t handled() {
  sigset_t set;
  sigemptyset(&set);
  for (const int signal : {SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2}) sigaddset(&set, signal);
  return set;
}

}  // namespace

void Signals::block() {
  const sigset_t set = handled();
  pthread_sigmask(SIG_BLOCK, &set, nullptr);
  // splice() has no flag against the first, and a log that reaches its size limit raises the second.
  for (const int signal : {SIGPIPE, SIGXFSZ}) static_cast<void>(std::signal(signal, SIG_IGN));
}

Signals::Signals(Handler handle) : handle_(std::move(handle)) {
  const sigset_t set = handled();
  fd_ = net::Fd(net::check(::signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC), "signalfd"));
  watch_ = net::Loop::current().watch(fd_.get(), *this);
}

void Signals::on_ready(net::Watch::Ready) {
  for (signalfd_siginfo info{}; ::read(fd_.get(), &info, sizeof info) == sizeof info;)
    handle_(static_cast<int>(info.ssi_signo), answer_to(info));
}

}  // namespace ringway::server
