// What one worker thread owns. Only that thread calls it.
#pragma once

#include <map>

#include "proxy/session.hpp"
#include "proxy/udp/listener.hpp"
#include "server/sockets.hpp"

namespace ringway::server {

class Workers;

/// What the workers need to know of a configuration, beside its pools' snapshots.
struct Layout {
  struct Listener {
    std::shared_ptr<const proxy::ListenerPlan> plan;
    SocketGroup sockets;
    std::shared_ptr<proxy::FlowCensus> flows = {};  // on UDP. A listener that is open keeps the one it has
  };
  using Key = std::pair<Address, config::Protocol>;

  std::map<Key, Listener> listeners;
  std::vector<std::string> pools;
  std::optional<config::AccessLog::Format> access_log;
};

/// A connection on its way to the worker that will serve it.
struct Accepted {
  Layout::Key listener;
  net::Fd connection;
  IpPort peer;
  proxy::Admission admission;
};

class Worker {
 public:
  Worker(Workers& team, std::size_t index, telemetry::LineWriter& access_log);
  Worker(const Worker&) = delete;
  ~Worker();

  void update_pool(const std::shared_ptr<const upstream::PoolLink>& link,
                   std::shared_ptr<const upstream::Snapshot> snapshot);

  // A new layout takes these three steps, each on every worker before the next, so that a connection
  // that one worker hands to another always finds its listener there.
  void close_listeners_not_in(const Layout& layout);
  void adopt(const Layout& layout);
  void open_listeners(const Layout& layout);

  void stop_accepting();
  /// Calls `done` once the last session has ended.
  void drain(std::function<void()> done);

  void take(Accepted accepted);

 private:
  class Entrance;

  void drain_sessions(const std::function<bool(const proxy::Session&)>& which);

  Workers& team_;
  std::size_t index_;
  telemetry::AccessLog access_log_;
  proxy::Sessions sessions_;
  proxy::Frontend::Pools pools_;
  std::map<Layout::Key, std::shared_ptr<proxy::Port>> ports_;
  // Each listening socket is read by one worker.
  std::multimap<Layout::Key, std::unique_ptr<Entrance>> entrances_;
  std::multimap<Layout::Key, proxy::UdpListener*> udp_listeners_;
};

}  // namespace ringway::server
