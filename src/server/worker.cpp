#include "server/worker.hpp"

#include "server/workers.hpp"
#include "telemetry/log.hpp"

namespace ringway::server {

// Accepts from one of a listener's sockets, and passes a connection on if another worker has clearly fewer.
class Worker::Entrance final : private net::Acceptor::Handler {
 public:
  Entrance(Worker& worker, Layout::Key key, SharedFd socket, std::size_t rivals)
      : worker_(worker),
        key_(std::move(key)),
        port_(worker.ports_.at(key_)),
        socket_(std::move(socket)),
        acceptor_(socket_->get(), *this, rivals) {}

  net::Acceptor& acceptor() { return acceptor_; }

 private:
  void on_accept(net::Fd connection, const IpPort& peer) override {
    Workers& team = worker_.team_;
    const std::size_t chosen = team.least_loaded(worker_.index_);
    Accepted accepted{key_, std::move(connection), peer, {plan().stats, team.load(chosen)}};
    give_back();
    if (chosen == worker_.index_) return worker_.take(std::move(accepted));
    team.hand_over(chosen, std::move(accepted));
  }

  std::size_t room() const override {
    return plan().max_connections -
           std::min(plan().stats->active.load(std::memory_order_relaxed), plan().max_connections);
  }

  // Those who are about to accept are counted first, so that two cannot both take the last place.
  bool take_place() override {
    place_ = plan().stats;
    const std::uint32_t accepting = ++place_->accepting;
    if (place_->active + accepting <= plan().max_connections) return true;
    give_back();
    return false;
  }

  void give_back() override {
    if (place_) --std::exchange(place_, nullptr)->accepting;
  }

  void on_full() override {
    if (room() > 0) return;
    static log::Throttle complain;
    complain(log::Level::warn, "listener {}: at its limit of {} connections; new ones wait",
             plan().settings.name, plan().max_connections);
  }

  void on_accept_error(std::error_code error) override {
    port_->frontend->counters.count(proxy::ListenerError::accept);
    static log::Throttle complain;
    complain(log::Level::error, "listener {}: accepting pauses: {}", plan().settings.name, error.message());
  }

  const proxy::ListenerPlan& plan() const { return *port_->frontend->plan; }

  Worker& worker_;
  Layout::Key key_;
  std::shared_ptr<const proxy::Port> port_;
  SharedFd socket_;
  std::shared_ptr<proxy::ListenerStats> place_;  // of the listener in which one is taken
  net::Acceptor acceptor_;
};

Worker::Worker(Workers& team, std::size_t index, telemetry::LineWriter& access_log)
    : team_(team), index_(index), access_log_(access_log) {}

Worker::~Worker() {
  sessions_.on_empty = nullptr;
  while (!sessions_.open.empty()) sessions_.open.front().close();
}

void Worker::update_pool(const std::shared_ptr<const upstream::PoolLink>& link,
                         std::shared_ptr<const upstream::Snapshot> snapshot) {
  auto& pool = pools_[link->name];
  if (!pool) pool = std::make_shared<upstream::LocalPool>(link, index_);
  pool->update(std::move(snapshot));
}

void Worker::close_listeners_not_in(const Layout& layout) {
  std::erase_if(entrances_, [&](const auto& entry) {
    if (layout.listeners.contains(entry.first)) return false;
    entry.second->acceptor().finish();
    return true;
  });
  std::erase_if(udp_listeners_, [&](const auto& entry) {
    if (layout.listeners.contains(entry.first)) return false;
    entry.second->close();
    return true;
  });
}

void Worker::adopt(const Layout& layout) {
  access_log_.configure(layout.access_log);
  auto old_pools = std::exchange(pools_, {});
  for (const std::string& name : layout.pools) pools_.insert(old_pools.extract(name));

  auto removed = std::exchange(ports_, {});
  for (const auto& [key, listener] : layout.listeners) {
    ports_.insert(removed.extract(key));
    auto& port = ports_[key];
    if (!port) port = std::make_shared<proxy::Port>();
    port->frontend = std::make_shared<proxy::Frontend>(listener.plan, index_, access_log_, pools_);
  }
  for (const auto& entry : removed) {
    drain_sessions([&](const proxy::Session& session) { return session.port() == entry.second.get(); });
  }
}

void Worker::open_listeners(const Layout& layout) {
  for (const auto& entry : entrances_) entry.second->acceptor().review_room();
  for (const auto& [key, listener] : layout.listeners) {
    if (entrances_.contains(key) || udp_listeners_.contains(key)) continue;
    const SocketGroup& sockets = listener.sockets;
    for (std::size_t i = 0; i < sockets.size(); ++i) {
      // By port, so that a socket keeps its worker whatever else a reload changes.
      if ((key.first.port + i) % team_.size() != index_) continue;
      if (key.second == config::Protocol::udp) {
        udp_listeners_.emplace(key, new proxy::UdpListener(sessions_, ports_.at(key), sockets[i],
                                                           listener.flows, i, team_.load(index_)));
      } else {
        entrances_.emplace(key, std::make_unique<Entrance>(*this, key, sockets[i], sockets.size() - 1));
      }
    }
  }
}

void Worker::stop_accepting() {
  // Also where a successor shares the socket: the kernel may have woken only this process for them.
  for (const auto& entry : std::exchange(entrances_, {})) entry.second->acceptor().finish();
  for (const auto& entry : std::exchange(udp_listeners_, {})) entry.second->drain();
}

void Worker::drain(std::function<void()> done) {
  drain_sessions([](const proxy::Session&) { return true; });
  if (sessions_.open.empty()) return done();
  sessions_.on_empty = std::move(done);
}

void Worker::drain_sessions(const std::function<bool(const proxy::Session&)>& which) {
  // Draining only sets things going, so the list stays as it is.
  for (proxy::Session& session : sessions_.open) {
    if (which(session)) session.drain();
  }
}

void Worker::take(Accepted accepted) {
  proxy::welcome(sessions_,
                 {std::move(accepted.admission), ports_.at(accepted.listener), {accepted.peer, {}}},
                 std::move(accepted.connection), index_);
}

}  // namespace ringway::server
