#include "proxy/udp/listener.hpp"

#include "net/random.hpp"
#include "net/socket_address.hpp"
#include "placement/hash.hpp"
#include "proxy/dispatch.hpp"
#include "route/keys.hpp"

namespace ringway::proxy {

class UdpListener::Flow final : public net::Link<>,
                                private net::Watch::Owner,
                                private upstream::LocalPool::Pin,
                                private net::Retirable {
 public:
  Flow(UdpListener& listener, const net::DatagramPath& path)
      : listener_(listener),
        frontend_(listener.port_->frontend),
        admission_(frontend_->plan->stats, listener.worker_load_),
        path_(path),
        uplink_(listener.commons_, *this) {
    listener_.flows_.emplace(path, this);
    listener_.census_->count_opened();
    frontend_->counters.connections.add();
  }

  /// Returns false if the flow has ended already.
  bool connect() {
    const Frontend::Destination& destination = frontend_->destinations.back();
    dispatch_.pool = destination.pool.get();
    const net::Endpoints endpoints{path_.peer, {path_.local, frontend_->settings().listen.port}};
    const std::string address = route::client_text(endpoints);
    dispatch_.key = destination.key.read({endpoints, address}, key_).key;
    lease_ = dispatch_.next_backend();
    if (lease_ && !lease_->endpoint()->resolved.empty()) report(uplink_.open(lease_->endpoint()));
    frontend_->counters.results.count(!uplink_.is_open());
    dispatch_.pool->counters().results.count(!uplink_.is_open());
    if (!uplink_.is_open()) {
      frontend_->counters.count(ListenerError::no_backend);
      close("destination_unavailable");
      return false;
    }
    listener_.commons_.ports.count_taken();
    touch();
    dispatch_.pool->count_selection(lease_);
    dispatch_.pool->pin(*this, dispatch_.key, *lease_.backend());
    return true;
  }

  /// Whether its backend is still up, in the pool that the listener now sends to.
  bool may_stay() const {
    return lease_->alive && listener_.frontend().destinations.back().pool.get() == dispatch_.pool;
  }
  const net::DatagramPath& path() const { return path_; }
  net::Time heard() const { return heard_; }

  void send(net::DatagramQueue& requests) {
    const auto result = uplink_.send(requests);
    from_client_ += result.bytes;
    if (result.dropped > 0)
      listener_.frontend().counters.count(ListenerError::datagram_dropped, result.dropped);
    report(result.error);
    if (!uplink_.is_open()) return close("destination_unavailable");
    touch();
  }

  void evict() {
    uplink_.release_port();
    close("connection_limit_reached");
  }

  void close(std::string_view error) {
    listener_.flows_.erase(path_);
    if (net::Link<>::is_linked()) listener_.commons_.ports.count_returned();
    net::Link<>::unlink();
    listener_.census_->count_closed();
    listener_.publish_oldest();
    unpin();
    timer_.cancel();
    uplink_.close();
    lease_.end();
    if (frontend_->access_log.enabled()) {
      const std::string address = path_.peer.ip.text();
      auto record = dispatch_.record(*frontend_, address, "UDP", lease_);
      record.error = error;
      record.received = from_client_;
      record.sent = from_backend_;
      frontend_->access_log.write(record);
    }
    retire();
  }

 private:
  void on_ready(net::Watch::Ready) override {
    const net::DatagramBatch batch = uplink_.receive();
    report(batch.error);
    if (!uplink_.is_open()) return close("destination_unavailable");
    if (batch.datagrams.empty()) return;
    for (const net::Datagram& datagram : batch.datagrams) {
      from_backend_ += datagram.payload.size();
      listener_.reply(datagram.payload, path_);
    }
    dispatch_.pool->report_status(*lease_.backend(), 0);
    touch();
  }

  void on_owner_changed() override { close("owner_changed"); }

  void report(std::error_code error) const {
    if (!is_undeliverable(error) && !net::is_local_shortage(error)) return;
    http::Fault fault =
        error == std::errc::connection_refused ? http::Fault::refused : http::Fault::unreachable;
    if (net::is_local_shortage(error)) fault = http::Fault::shortage;
    dispatch_.pool->report_failure(*lease_.backend(), {.fault = fault, .cause = error});
  }

  void touch() {
    net::Link<>::unlink();
    listener_.by_silence_.push_back(*this);
    heard_ = net::now();
    listener_.publish_oldest();
    timer_.expire_in(listener_.frontend().settings().timeouts.idle);
  }

  UdpListener& listener_;
  std::shared_ptr<const Frontend> frontend_;
  Admission admission_;
  net::DatagramPath path_;
  std::string key_;
  Dispatch dispatch_;
  upstream::Lease lease_;
  Uplink uplink_;
  net::Time heard_;
  std::uint64_t from_client_ = 0;
  std::uint64_t from_backend_ = 0;
  net::Timer timer_{[this] { close({}); }};
};

std::size_t UdpListener::PathHash::operator()(const net::DatagramPath& path) const {
  return detail::xxh3(path.peer.ip.packed(), detail::xxh3(path.local.packed(), seed + path.peer.port));
}

UdpListener::UdpListener(Sessions& sessions, std::shared_ptr<const Port> port,
                         std::shared_ptr<const net::Fd> socket, std::shared_ptr<FlowCensus> census,
                         std::size_t seat, std::atomic<std::uint32_t>& worker_load)
    : Session(sessions),
      port_(std::move(port)),
      socket_(std::move(socket)),
      census_(std::move(census)),
      seat_(seat),
      worker_load_(worker_load),
      ipv6_socket_(net::SocketAddress::local_of(socket_->get()).family() == AF_INET6),
      gets_copies_(seat != 0 && net::get_option(socket_->get(), SOL_SOCKET, SO_REUSEPORT) != 0),
      watch_(net::Loop::current().watch(socket_->get(), *this)),
      flows_(0, PathHash{net::random_below(UINT64_MAX)}) {
  census_->join(seat_, [this] { evict_oldest(); });
}

void UdpListener::on_ready(net::Watch::Ready) {
  const net::DatagramBatch batch = net::receive_datagrams(socket_->get());
  if (batch.more) watch_->repeat_input();
  // Neighbours from one flow go out with one system call.
  Flow* flow = nullptr;
  for (const net::Datagram& datagram : batch.datagrams) {
    if (datagram.is_for_many && gets_copies_) continue;
    frontend().counters.traffic.received.add(datagram.payload.size());
    if (flow == nullptr || flow->path() != datagram.path) {
      if (flow != nullptr) flow->send(requests_);
      flow = flow_for(datagram.path);
    }
    if (flow != nullptr) requests_.add(datagram.payload);
  }
  if (flow != nullptr) flow->send(requests_);
}

UdpListener::Flow* UdpListener::flow_for(const net::DatagramPath& path) {
  if (const auto found = flows_.find(path); found != flows_.end()) {
    if (found->second->may_stay()) return found->second;
    found->second->close("destination_unavailable");
  }
  // Turning newcomers away would let one burst lock everybody out until it had expired.
  auto* flow = new Flow(*this, path);
  census_->make_room(seat_, frontend().plan->max_connections);
  return flow->connect() ? flow : nullptr;
}

void UdpListener::evict_oldest() {
  frontend().counters.count(ListenerError::flow_evicted);
  by_silence_.front().evict();
}

void UdpListener::publish_oldest() {
  census_->set_oldest(seat_, by_silence_.empty() ? net::Time::max() : by_silence_.front().heard());
}

void UdpListener::reply(std::string_view payload, const net::DatagramPath& path) {
  replies_.add(payload, path);
  if (replies_.full()) run();
  run_this_turn();
}

void UdpListener::run() {
  const auto result = replies_.send(socket_->get(), ipv6_socket_);
  frontend().counters.traffic.sent.add(result.bytes);
  frontend().counters.count(ListenerError::datagram_dropped, result.dropped);
}

void UdpListener::drain() {
  watch_.reset();
  if (!drain_timer_.armed()) drain_timer_.expire_in(flows_.empty() ? 0s : 1s);
}

void UdpListener::close() {
  run();
  cancel_run();
  drain_timer_.cancel();
  watch_.reset();
  socket_.reset();
  census_->leave(seat_);
  while (!by_silence_.empty()) by_silence_.front().close("shutdown");
  finish();
}

}  // namespace ringway::proxy
