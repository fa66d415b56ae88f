// One socket of a UDP listener, and its flows.
#pragma once

#include <unordered_map>

#include "net/datagram.hpp"
#include "proxy/session.hpp"
#include "proxy/udp/flow_census.hpp"
#include "proxy/udp/uplink.hpp"

namespace ringway::proxy {

class UdpListener final : public Session, private net::Watch::Owner, private net::Task {
 public:
  UdpListener(Sessions& sessions, std::shared_ptr<const Port> port, std::shared_ptr<const net::Fd> socket,
              std::shared_ptr<FlowCensus> census, std::size_t seat, std::atomic<std::uint32_t>& worker_load);

  /// Stops reading, and passes on the replies that come within a moment.
  void drain() override;
  void close() override;

 private:
  class Flow;

  struct PathHash {
    std::size_t operator()(const net::DatagramPath& path) const;
    std::uint64_t seed;  // or a sender could choose addresses that collide
  };

  void on_ready(net::Watch::Ready ready) override;
  void run() override;
  Flow* flow_for(const net::DatagramPath& path);
  void evict_oldest();
  void publish_oldest();
  void reply(std::string_view payload, const net::DatagramPath& path);
  const Frontend& frontend() const { return *port_->frontend; }

  std::shared_ptr<const Port> port_;
  std::shared_ptr<const net::Fd> socket_;
  std::shared_ptr<FlowCensus> census_;
  std::size_t seat_;  // among the listener's sockets
  std::atomic<std::uint32_t>& worker_load_;
  bool ipv6_socket_;
  bool gets_copies_;  // of the broadcasts that the first socket answers
  net::Owned<net::Watch> watch_;
  std::unordered_map<net::DatagramPath, Flow*, PathHash> flows_;
  net::List<Flow> by_silence_;  // the longest silent first
  Uplink::Commons commons_{PortHolder(census_.get(), [this] { evict_oldest(); })};
  net::DatagramQueue requests_;
  net::DatagramQueue replies_;
  net::Timer drain_timer_{[this] { close(); }};
};

}  // namespace ringway::proxy
