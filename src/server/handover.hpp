// Replacing the binary: the running process starts its successor with the same listening sockets, so no
// connection is ever refused, and leaves once that one is ready.
#pragma once

#include <functional>
#include <set>

#include "config/common.hpp"
#include "server/sockets.hpp"

namespace ringway::server {

/// What a successor is given.
struct Inheritance {
  InheritedSockets sockets;
  config::NamedValues drained = {};    // pool and backend
  std::set<std::string> serving = {};  // the pools that have a backend up
  net::Fd predecessor = {};            // invalid unless there is one waiting

  /// From a predecessor, from systemd, or nothing. Call it before there are threads: it may fork.
  static Inheritance take();

  void tell_predecessor_to_leave();
};

class Successor final : private net::Watch::Owner {
 public:
  /// `error` is empty if the successor is ready. Otherwise it has exited.
  using Done = std::function<void(const std::string& error)>;

  /// Throws std::system_error if the command cannot be started.
  Successor(std::vector<std::string> command, const Inheritance& inheritance, Done done);
  /// Asks a successor that is not ready yet to stop.
  ~Successor();

  pid_t pid() const { return pid_; }

 private:
  void on_ready(net::Watch::Ready ready) override;
  void follow_detachment();
  void give_up();
  void fail(const std::string& why);

  Done done_;
  pid_t pid_ = 0;
  net::Fd channel_;
  net::Owned<net::Watch> watch_;
  net::Timer patience_{[this] { give_up(); }};
};

}  // namespace ringway::server
