// UDP in batches, with recvmmsg and sendmmsg.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <system_error>
#include <vector>

#include "base/address.hpp"
#include "net/fd.hpp"

namespace ringway::net {

/// The two ends of a datagram on a listening socket.
struct DatagramPath {
  IpPort peer;
  Ip local;
  std::uint32_t scope = 0;  // the interface of a link-local peer

  auto operator<=>(const DatagramPath&) const = default;
};

struct Datagram {
  std::string_view payload;
  DatagramPath path;
  bool is_for_many;  // a broadcast or a multicast
};

struct DatagramBatch {
  std::span<const Datagram> datagrams;  // valid until this thread receives again
  bool more = false;                    // others may be waiting
  std::error_code error = {};           // from ICMP, on a connected socket
};

DatagramBatch receive_datagrams(int fd);

struct DatagramSocket {
  Fd fd;
  std::error_code error = {};  // why there is none
};

DatagramSocket connect_datagrams(const Address& address);

/// Frees a connected socket's local port now. Closing it may not, while io_uring still has it.
void release_port(int fd);

/// Collects copies of datagrams for one socket.
class DatagramQueue {
 public:
  struct Result {
    std::size_t bytes = 0;
    std::size_t dropped = 0;
    std::error_code error = {};  // the last
  };

  /// `path` is left out for a connected socket.
  void add(std::string_view payload, const DatagramPath& path = {});
  void add(const DatagramQueue& others);
  bool full() const;
  /// The memory that the datagrams take.
  std::size_t footprint() const { return payloads_.size() + entries_.size() * sizeof(Entry); }
  /// Never waits: what the kernel refuses is dropped, as the network might have.
  Result send(int fd, bool ipv6_socket = false);

 private:
  struct Entry {
    std::size_t offset;
    std::size_t size;
    DatagramPath path;
  };

  std::string payloads_;
  std::vector<Entry> entries_;
};

}  // namespace ringway::net
