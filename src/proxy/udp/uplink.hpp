// A flow's socket towards its backend. Being connected, it tells the flow's replies apart and brings ICMP
// errors. After one of those it moves on to the next address of the backend's name.
#pragma once

#include <map>
#include <memory>

#include "net/datagram.hpp"
#include "proxy/udp/port_holder.hpp"
#include "upstream/endpoint.hpp"

namespace ringway::proxy {

class Uplink {
 public:
  using Endpoint = std::shared_ptr<const upstream::Endpoint>;

  /// What the flows of one listener share.
  struct Commons {
    PortHolder ports;
    /// Where new flows start, if not at the first address. Hosts ration ICMP, so not every flow would learn.
    std::map<Endpoint::weak_type, std::size_t, std::owner_less<>> preferred = {};
  };

  Uplink(Commons& commons, net::Watch::Owner& reader) : commons_(commons), reader_(reader) {}

  // An error from these is the backend's as a whole, or a shortage: there is no other address to try.
  std::error_code open(Endpoint endpoint);
  net::DatagramQueue::Result send(net::DatagramQueue& requests);
  net::DatagramBatch receive();

  bool is_open() const { return static_cast<bool>(socket_); }
  void release_port() const { net::release_port(socket_.get()); }
  void close();

 private:
  std::error_code connect();
  std::error_code fall_back(std::error_code error);

  Commons& commons_;
  net::Watch::Owner& reader_;
  Endpoint endpoint_;
  std::size_t address_ = 0;
  std::size_t refusals_ = 0;  // addresses in a row that have failed
  net::Time opened_;
  std::unique_ptr<net::DatagramQueue> opening_;  // the first datagrams, kept in case they are refused
  net::Fd socket_;
  net::Owned<net::Watch> watch_;
};

/// Whether the error says that nobody takes datagrams at an address.
bool is_undeliverable(std::error_code error);

}  // namespace ringway::proxy
