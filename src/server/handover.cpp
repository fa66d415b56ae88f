#include "server/handover.hpp"

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>
#include <cstring>

#include <fcntl.h>
#include <fmt/core.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "base/text.hpp"
#include "server/systemd.hpp"

namespace ringway::server {
namespace {

// Names a descriptor of a file with one fact a line, its fields between tabs. Releases hand over to
// each other through it, so a line's meaning never changes, and unknown lines are skipped.
constexpr const char* variable = "RINGWAY_HANDOVER";

// What a successor says on the channel.
constexpr char ready_word = 'R';
constexpr char detached_word = 'D';  // followed by its new process id
using Detached = std::array<char, 1 + sizeof(pid_t)>;

net::Fd write_testament(const Inheritance& inheritance, int channel) {
  std::string lines = fmt::format("channel\t{}\n", channel);
  if (systemd_supervises()) lines += "detach\n";
  // "systemd" speaks of all sockets. Version 0.1.0 then keeps open even those that it does not read.
  const auto is_systemds = [&](const SharedFd& socket) { return inheritance.sockets.is_systemds(socket); };
  if (std::ranges::all_of(inheritance.sockets.all, is_systemds)) lines += "systemd\n";
  for (const SharedFd& socket : inheritance.sockets.all) {
    lines += fmt::format("socket\t{}\n", socket->get());
    if (is_systemds(socket)) lines += fmt::format("held\t{}\n", socket->get());
  }
  for (const auto& [pool, backend] : inheritance.drained)
    lines += fmt::format("drained\t{}\t{}\n", pool, backend);
  for (const std::string& pool : inheritance.serving) lines += fmt::format("serving\t{}\n", pool);
  net::Fd file(net::check(::memfd_create("ringway-handover", MFD_CLOEXEC), "memfd_create"));
  net::check(::pwrite(file.get(), lines.data(), lines.size(), 0) == std::ssize(lines) ? 0 : -1,
             "cannot write the handover");
  return file;
}

net::Fd adopt(std::string_view number) {
  const int fd = text::to_number<int>(number).value_or(-1);
  return net::Fd(::fcntl(fd, F_SETFD, FD_CLOEXEC) == 0 ? fd : -1);
}

std::vector<char*> pointers(std::vector<std::string>& strings) {
  std::vector<char*> list;
  list.reserve(strings.size() + 1);
  for (std::string& string : strings) list.push_back(string.data());
  list.push_back(nullptr);
  return list;
}

pid_t spawn(std::vector<std::string> command, const std::vector<int>& kept, int testament) {
  std::vector<std::string> environment{fmt::format("{}={}", variable, testament)};
  for (char** entry = environ; *entry != nullptr; ++entry) environment.emplace_back(*entry);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  // Duplicating a descriptor onto itself keeps it open across the exec.
  for (const int fd : kept) posix_spawn_file_actions_adddup2(&actions, fd, fd);
  pid_t pid = 0;
  const int error = ::posix_spawnp(&pid, command.front().c_str(), &actions, nullptr, pointers(command).data(),
                                   pointers(environment).data());
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) throw std::system_error(net::system_error(error), "cannot start " + command.front());
  return pid;
}

// systemd sees the end of its own children only. It would not wait for another main process to drain, nor
// restart one that crashed. So a successor goes on as an orphan, which systemd adopts.
void detach(const net::Fd& channel) {
  if (net::check(::fork(), "fork") > 0) std::_Exit(EXIT_SUCCESS);
  const pid_t pid = ::getpid();
  Detached message{detached_word};
  std::memcpy(&message[1], &pid, sizeof pid);
  if (::send(channel.get(), message.data(), message.size(), MSG_NOSIGNAL) < 0)
    throw std::runtime_error("the old process has called off the hand-over");
}

}  // namespace

Inheritance Inheritance::take() {
  Inheritance found{take_systemd_sockets()};
  const char* number = std::getenv(variable);
  if (number == nullptr) return found;
  const net::Fd testament = adopt(number);
  ::unsetenv(variable);
  std::string lines(static_cast<std::size_t>(std::max<off_t>(::lseek(testament.get(), 0, SEEK_END), 0)),
                    '\0');
  if (::pread(testament.get(), lines.data(), lines.size(), 0) != std::ssize(lines)) return found;

  bool detaches = false;
  bool all_are_systemds = false;
  for (std::string_view rest = lines; !rest.empty();) {
    std::string_view line = text::take_until(rest, '\n');
    const std::string_view fact = text::take_until(line, '\t');
    if (fact == "channel") found.predecessor = adopt(line);
    if (fact == "systemd") all_are_systemds = true;
    if (fact == "detach") detaches = true;
    if (fact == "held") found.sockets.from_systemd.insert(text::to_number<int>(line).value_or(-1));
    if (fact == "socket") found.sockets.all.push_back(std::make_shared<net::Fd>(adopt(line)));
    if (fact == "serving") found.serving.emplace(line);
    if (fact == "drained") {
      const std::string_view pool = text::take_until(line, '\t');
      found.drained.emplace_back(pool, line);
    }
  }
  for (const SharedFd& socket : found.sockets.all) {
    if (all_are_systemds) found.sockets.from_systemd.insert(socket->get());
  }
  if (detaches) detach(found.predecessor);
  return found;
}

void Inheritance::tell_predecessor_to_leave() {
  if (predecessor) ::send(std::exchange(predecessor, {}).get(), &ready_word, 1, MSG_NOSIGNAL);
}

Successor::Successor(std::vector<std::string> command, const Inheritance& inheritance, Done done)
    : done_(std::move(done)) {
  std::array<int, 2> ends{};
  net::check(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, ends.data()), "socketpair");
  channel_ = net::Fd(ends[0]);
  const net::Fd far_end(ends[1]);
  const net::Fd testament = write_testament(inheritance, far_end.get());
  std::vector kept{far_end.get(), testament.get()};
  for (const SharedFd& socket : inheritance.sockets.all) kept.push_back(socket->get());
  pid_ = spawn(std::move(command), kept, testament.get());
  watch_ = net::Loop::current().watch(channel_.get(), *this);
  patience_.expire_in(1min);
}

Successor::~Successor() {
  if (!watch_) return;
  ::shutdown(channel_.get(), SHUT_RD);
  follow_detachment();
  ::kill(pid_, SIGTERM);
}

void Successor::follow_detachment() {
  Detached message{};
  if (::recv(channel_.get(), message.data(), 1, MSG_PEEK) != 1 || message[0] != detached_word) return;
  if (::recv(channel_.get(), message.data(), message.size(), 0) != std::ssize(message)) return;
  ::waitpid(pid_, nullptr, 0);
  std::memcpy(&pid_, &message[1], sizeof pid_);
}

void Successor::on_ready(net::Watch::Ready) {
  follow_detachment();
  char word = 0;
  const ssize_t result = ::recv(channel_.get(), &word, 1, MSG_PEEK);
  if (word == detached_word) return watch_->repeat_input();
  if (result < 0 && errno == EAGAIN) return;
  if (result != 1) return fail("it exited before it was ready");
  watch_.reset();
  patience_.cancel();
  done_("");
}

void Successor::give_up() {
  ::kill(pid_, SIGKILL);
  fail("it was not ready within a minute");
}

void Successor::fail(const std::string& why) {
  watch_.reset();
  patience_.cancel();
  // One that is on its way out is given a moment to say why.
  for (int waited = 0; ::waitpid(pid_, nullptr, waited < 100 ? WNOHANG : 0) == 0;) {
    ::usleep(5'000);
    if (++waited == 100) ::kill(pid_, SIGKILL);
  }
  done_(why);
}

}  // namespace ringway::server
