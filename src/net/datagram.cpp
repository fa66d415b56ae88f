#include "net/datagram.hpp"

#include <array>
#include <cstring>
#include <memory>
#include <tuple>

#include <netinet/in.h>

#include "net/socket_address.hpp"

namespace ringway::net {
namespace {

constexpr std::size_t batch_size = 32;
constexpr std::size_t largest_datagram = 65536;

// What the header of one message points to.
struct Envelope {
  iovec payload;
  sockaddr_in6 peer;
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(in6_pktinfo)) + CMSG_SPACE(sizeof(in_pktinfo))> notes;
};

struct Inbox {
  Inbox() {  // payload pages stay untouched until they are used
    for (std::size_t i = 0; i < batch_size; ++i) {
      envelopes[i].payload = {payloads[i].data(), largest_datagram};
      reset(i);
    }
  }

  void reset(std::size_t i) {
    Envelope& envelope = envelopes[i];
    headers[i].msg_hdr = {&envelope.peer,
                          sizeof envelope.peer,
                          &envelope.payload,
                          1,
                          envelope.notes.data(),
                          envelope.notes.size(),
                          0};
  }

  std::array<mmsghdr, batch_size> headers;
  std::array<Envelope, batch_size> envelopes;
  std::array<Datagram, batch_size> datagrams;
  std::array<std::array<char, largest_datagram>, batch_size> payloads;
};

// An IPv4 datagram on an IPv6 socket has both notes. Only IPv4's names an address of ours for a broadcast.
void read_destination(Datagram& datagram, msghdr& header) {
  Ip& local = datagram.path.local;
  for (cmsghdr* note = CMSG_FIRSTHDR(&header); note != nullptr; note = CMSG_NXTHDR(&header, note)) {
    if (note->cmsg_level == IPPROTO_IP && note->cmsg_type == IP_PKTINFO) {
      local = Ip::from_v4(CMSG_DATA(note) + offsetof(in_pktinfo, ipi_spec_dst));
      datagram.is_for_many =
          !local.is_unspecified() && local != Ip::from_v4(CMSG_DATA(note) + offsetof(in_pktinfo, ipi_addr));
      return;
    }
    if (note->cmsg_level == IPPROTO_IPV6 && note->cmsg_type == IPV6_PKTINFO) {
      local = Ip::from_v6(CMSG_DATA(note) + offsetof(in6_pktinfo, ipi6_addr));
      datagram.is_for_many = local.bytes[0] == 0xFF;
    }
  }
}

template <class Info>
void add_note(msghdr& header, Envelope& envelope, int level, int type, const Info& info) {
  header.msg_control = envelope.notes.data();
  header.msg_controllen = CMSG_SPACE(sizeof info);
  const cmsghdr note{CMSG_LEN(sizeof info), level, type};
  envelope.notes = {};
  std::memcpy(envelope.notes.data(), &note, sizeof note);
  std::memcpy(&envelope.notes[CMSG_LEN(0)], &info, sizeof info);
}

void address_to(msghdr& header, Envelope& envelope, const DatagramPath& path, bool ipv6_socket) {
  const SocketAddress peer = SocketAddress::of(Address::of(path.peer), ipv6_socket);
  std::memcpy(&envelope.peer, peer.get(), sizeof envelope.peer);
  header.msg_name = &envelope.peer;
  header.msg_namelen = peer.size;
  if (ipv6_socket) {
    envelope.peer.sin6_scope_id = path.scope;
    in6_pktinfo source{};
    std::memcpy(&source.ipi6_addr, path.local.bytes.data(), sizeof source.ipi6_addr);
    // A group is no source, so the kernel chooses one.
    if (IN6_IS_ADDR_MULTICAST(&source.ipi6_addr)) return;
    add_note(header, envelope, IPPROTO_IPV6, IPV6_PKTINFO, source);
  } else {
    in_pktinfo source{};
    std::memcpy(&source.ipi_spec_dst, path.local.packed().data(), sizeof source.ipi_spec_dst);
    add_note(header, envelope, IPPROTO_IP, IP_PKTINFO, source);
  }
}

}  // namespace

DatagramBatch receive_datagrams(int fd) {
  thread_local const auto inbox = std::make_unique<Inbox>();
  const int result = ::recvmmsg(fd, inbox->headers.data(), batch_size, 0, nullptr);
  if (result < 0) return errno == EAGAIN ? DatagramBatch{} : DatagramBatch{{}, true, system_error()};

  const auto count = static_cast<std::size_t>(result);
  for (std::size_t i = 0; i < count; ++i) {
    const sockaddr_in6& peer = inbox->envelopes[i].peer;
    inbox->datagrams[i] = {{inbox->payloads[i].data(), inbox->headers[i].msg_len},
                           {ip_port_of(reinterpret_cast<const sockaddr*>(&peer)),
                            {},
                            peer.sin6_family == AF_INET6 ? peer.sin6_scope_id : 0},
                           false};
    read_destination(inbox->datagrams[i], inbox->headers[i].msg_hdr);
    inbox->reset(i);
  }
  return {std::span(inbox->datagrams).first(count), count == batch_size};
}

DatagramSocket connect_datagrams(const Address& address) {
  const SocketAddress peer = SocketAddress::of(address);
  Fd fd(::socket(peer.family(), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (fd && ::connect(fd.get(), peer.get(), peer.size) == 0) return {std::move(fd)};
  if (errno == EAGAIN) return {{}, std::make_error_code(out_of_ports)};
  const bool lacks_family = errno == EADDRNOTAVAIL || errno == EAFNOSUPPORT;
  return {{}, system_error(lacks_family ? ENETUNREACH : errno)};
}

void release_port(int fd) {
  const sockaddr nobody{.sa_family = AF_UNSPEC};
  std::ignore = ::connect(fd, &nobody, sizeof nobody);
}

void DatagramQueue::add(std::string_view payload, const DatagramPath& path) {
  entries_.push_back({payloads_.size(), payload.size(), path});
  payloads_ += payload;
}

void DatagramQueue::add(const DatagramQueue& others) {
  for (const Entry& entry : others.entries_)
    add(std::string_view(others.payloads_).substr(entry.offset, entry.size), entry.path);
}

bool DatagramQueue::full() const {
  return entries_.size() >= batch_size;
}

DatagramQueue::Result DatagramQueue::send(int fd, bool ipv6_socket) {
  Result result;
  std::array<mmsghdr, batch_size> headers;  // filled as far as used
  std::array<Envelope, batch_size> envelopes;
  for (std::span rest(entries_); !rest.empty();) {
    const std::size_t count = std::min(rest.size(), batch_size);
    for (std::size_t i = 0; i < count; ++i) {
      envelopes[i].payload = {payloads_.data() + rest[i].offset, rest[i].size};
      headers[i] = {{.msg_iov = &envelopes[i].payload, .msg_iovlen = 1}, 0};
      if (rest[i].path.peer.port != 0)
        address_to(headers[i].msg_hdr, envelopes[i], rest[i].path, ipv6_socket);
    }
    const int sent = ::sendmmsg(fd, headers.data(), static_cast<unsigned>(count), 0);
    if (sent <= 0) {
      result.error = system_error();
      ++result.dropped;
    }
    for (int i = 0; i < sent; ++i) result.bytes += rest[i].size;
    rest = rest.subspan(std::max(sent, 1));
  }
  entries_.clear();
  payloads_.clear();
  return result;
}

}  // namespace ringway::net
