// The process's listening sockets. One that stays in the configuration is never closed.
#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "config/listener.hpp"
#include "net/stream/listen.hpp"

namespace ringway::server {

using SocketKey = std::pair<Address, net::Transport>;
using SharedFd = std::shared_ptr<const net::Fd>;
/// The sockets of one address: one for each worker, where they can be had.
using SocketGroup = std::vector<SharedFd>;

struct WantedSocket {
  SocketKey key;
  net::FileMode mode = {};
  std::size_t readers = 1;
};
using WantedSockets = std::vector<WantedSocket>;

SocketKey socket_key(const config::Listener& listener);

/// Sockets that the process was started with.
struct InheritedSockets {
  std::vector<SharedFd> all;
  std::set<int> from_systemd = {};  // which keeps them open, so they can never be bound again

  bool is_systemds(const SharedFd& socket) const { return from_systemd.contains(socket->get()); }
};

/// The sockets of one configuration.
class Sockets {
 public:
  /// Takes each from `current` or `inherited` if it is there, and binds the rest. Throws std::runtime_error.
  Sockets(const WantedSockets& wanted, const Sockets* current, const InheritedSockets& inherited);

  const SocketGroup& at(const SocketKey& key) const { return sockets_.at(key).group; }
  std::vector<SharedFd> all() const;
  void drop(const SocketKey& key) { sockets_.erase(key); }

  /// A socket that was open already keeps its file's mode until this, as the change may yet be refused.
  void apply_modes() const;
  /// Whether closing a Unix socket removes its file. Not while another process serves it too.
  void own_files(bool owned);

 private:
  struct SocketFile {
    ~SocketFile();

    std::string path;
    bool owned;
  };

  struct Entry {
    SocketGroup group;
    std::shared_ptr<SocketFile> file;
    net::FileMode mode = {};
  };

  static Entry open(const WantedSocket& wanted, const InheritedSockets& inherited, bool starting);

  std::map<SocketKey, Entry> sockets_;
};

}  // namespace ringway::server
