#include "net/stream/socket.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include "net/datagram.hpp"
#include "net/socket_address.hpp"

namespace ringway::net {
namespace {

// From this size, a system call of its own is cheaper than a copy into the queue.
constexpr std::size_t direct_write_size = std::size_t{32} * 1024;

// TCP says EADDRNOTAVAIL when the ports have run out, and also when this host has no address of the peer's
// family. Connecting a UDP socket, which sends nothing, tells them apart.
int clarify(int error, const Address& peer) {
  if (error != EADDRNOTAVAIL) return error;
  const std::error_code over_udp = connect_datagrams(peer).error;
  return over_udp ? over_udp.value() : error;
}

}  // namespace

struct Socket::Dial {
  std::vector<Address> addresses;
  Clock::duration unspent;  // of the timeout
  Patience patience;
  Clock::duration share = {};  // of that, for the address being tried
  Time attempted = {};
  ProxyProtocol introduction = ProxyProtocol::off;
  bool started = false;
  std::size_t tried = 0;
  int shortage = 0;  // why an address could not even be tried
  int error = 0;     // once there is no address left
};

Socket::Socket() = default;
Socket::~Socket() = default;

void Socket::adopt(Fd fd, Traffic* traffic, bool is_tcp) {
  stops_short_ = !is_tcp;
  fd_ = std::move(fd);
  traffic_ = traffic;
  start();
}

void Socket::connect(std::vector<Address> addresses, Duration timeout) {
  dial_.reset(new Dial{std::move(addresses), timeout, Patience([this] { dial_next(ETIMEDOUT); })});
  // Not at once, so that a request that is cancelled in the same read costs its backend nothing.
  run_this_turn();
}

void Socket::introduce_itself(ProxyProtocol version) {
  dial_->introduction = version;
}

void Socket::dial_next(int error) {
  watch_.reset();
  dial_->patience.cancel();
  dial_->unspent -= std::min(dial_->share, now() - dial_->attempted);
  while (dial_->tried < dial_->addresses.size()) {
    const std::size_t left = dial_->addresses.size() - dial_->tried;
    const Address& address = dial_->addresses[dial_->tried++];
    const int family = SocketAddress::of(address).family();
    fd_ = Fd(::socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    stops_short_ = family == AF_UNIX;
    if (fd_ && family != AF_UNIX) tune_tcp(fd_.get());
    error = clarify(fd_ ? try_connect() : errno, address);
    if (error != 0 && error != EINPROGRESS) {
      if (is_local_shortage(system_error(error))) dial_->shortage = error;
      continue;
    }
    watch_ = Loop::current().watch(fd_.get(), *this);
    watch_->want_output();
    dial_->attempted = now();
    dial_->share = dial_->unspent / static_cast<Clock::rep>(left);
    dial_->patience.start(dial_->share);
    return;
  }
  // The peer may well be listening at the address that could not be tried.
  dial_->error = dial_->shortage != 0 ? dial_->shortage : error;
  run_this_turn();
}

int Socket::try_connect() {
  const SocketAddress address = SocketAddress::of(dial_->addresses[dial_->tried - 1]);
  if (::connect(fd_.get(), address.get(), address.size) == 0 || errno == EISCONN) return 0;
  return errno == EALREADY ? EINPROGRESS : errno;
}

void Socket::on_ready(Watch::Ready ready) {
  if (dial_) {
    // In doubt, a second connect() tells how the first went. A reset means that it went well, at first.
    const int error = ready.output && !ready.broken ? 0 : try_connect();
    if (error == EINPROGRESS) return;
    if (error != 0 && error != ECONNRESET && error != EPIPE) return dial_next(error);
    if (error != 0) fail_sending(error);
    finish_dial();
  }
  on_events(ready);
}

void Socket::prepend_own_header() {
  const Endpoints ends{SocketAddress::local_of(fd_.get()).ip_port(),
                       SocketAddress::of(dial_->addresses[dial_->tried - 1]).ip_port()};
  // Version 2 has a command for this. Version 1 has none, and some servers refuse its UNKNOWN.
  std::string bytes =
      proxy_header(dial_->introduction, dial_->introduction == ProxyProtocol::v1 ? ends : Endpoints{});
  output_.for_each([&](std::string_view part) { bytes += part; });
  output_.clear();
  output_.append(bytes);
}

void Socket::finish_dial() {
  if (dial_->introduction != ProxyProtocol::off && send_error_ == 0) prepend_own_header();
  dial_.reset();
  report_due_ = true;
  start();
  run_this_turn();
}

void Socket::work() {
  if (!dial_) return transfer();
  if (!std::exchange(dial_->started, true)) return dial_next(EDESTADDRREQ);
  if (const int error = std::exchange(dial_->error, 0); error != 0) handler()->on_error(system_error(error));
}

void Socket::write(std::string_view bytes) {
  if (send_error_ != 0) return;
  if (bytes.size() >= direct_write_size && can_send() && !output_is_busy()) {
    send_now(bytes);
  } else {
    output_.append(bytes);
  }
  report_due_ = true;
  run_this_turn();
}

void Socket::shutdown() {
  if (shutdown_ == Shutdown::no) shutdown_ = Shutdown::due;
  report_due_ = true;
  run_this_turn();
}

void Socket::abort() {
  if (send_error_ == 0) send_error_ = ECONNABORTED;
  const linger at_once{1, 0};
  ::setsockopt(fd_.get(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

void Socket::probe_when_silent() {
  enable_keepalive(fd_.get());
}

bool Socket::send_now(std::string_view extra) {
  std::array<iovec, 17> parts;  // gather() fills what is used
  std::size_t count = output_.gather(std::span(parts).first(parts.size() - 1));
  if (!extra.empty() && count < parts.size() - 1)
    parts[count++] = {const_cast<char*>(extra.data()), extra.size()};
  std::size_t offered = 0;
  for (std::size_t i = 0; i < count; ++i) offered += parts[i].iov_len;

  const msghdr message{.msg_iov = parts.data(), .msg_iovlen = count};
  // The last bytes wait for the shutdown that follows at once, and share a packet with it.
  const int flags = MSG_NOSIGNAL | (shutdown_is_due() && offered == backlog() ? MSG_MORE : 0);
  const ssize_t result = count == 1 ? ::send(fd_.get(), parts[0].iov_base, offered, flags)
                                    : ::sendmsg(fd_.get(), &message, flags);
  if (result < 0 && errno != EAGAIN) {
    fail_sending(errno);
    return false;
  }
  const auto sent = static_cast<std::size_t>(std::max<ssize_t>(result, 0));
  const std::size_t from_queue = std::min(sent, output_.size());
  count_sent(sent);
  output_.drop(from_queue);
  output_.append(extra.substr(sent - from_queue));
  return sent == offered;
}

void Socket::count_received(std::size_t bytes) {
  if (traffic_ != nullptr) traffic_->received.add(bytes);
}

void Socket::count_sent(std::size_t bytes) {
  if (bytes == 0) return;
  if (traffic_ != nullptr) traffic_->sent.add(bytes);
  sent_total_ += bytes;
  last_sent_ = now();
}

void Socket::fail_sending(int error) {
  if (send_error_ != 0) return;
  send_error_ = error;
  failure_due_ = true;
  output_.clear();
  run_this_turn();
}

void Socket::report_output() {
  if (handler() == nullptr) return;
  if (std::exchange(failure_due_, false)) return handler()->on_send_failed(system_error(send_error_));
  if (send_error_ != 0 || backlog() > 0 || !std::exchange(report_due_, false)) return;
  if (shutdown_ == Shutdown::due) {
    shutdown_ = Shutdown::done;
    ::shutdown(fd_.get(), SHUT_WR);
  }
  handler()->on_writable();
}

void Socket::end_input(int error) {
  // The kernel reports a reset once. If a send got it, the read that follows looks like an orderly end.
  if (error == 0 && send_error_ != EPIPE) error = send_error_;
  deliver_end(error == 0 ? std::error_code() : system_error(error));
}

void Socket::detach() {
  if (can_send() && !output_.empty() && !output_is_busy()) send_now();
  if (dial_) dial_->patience.cancel();
  if (watch_) watch_->expect_last_close();
  watch_.reset();
  traffic_ = nullptr;
}

Time Socket::last_sent() const {
  tcp_info info{};
  socklen_t size = sizeof info;
  if (dial_ || ::getsockopt(fd_.get(), IPPROTO_TCP, TCP_INFO, &info, &size) != 0) return last_sent_;
  // Retransmissions to a peer that has vanished are no progress.
  const Duration silence(std::max(info.tcpi_last_data_sent, info.tcpi_last_ack_recv));
  return std::max(last_sent_, now() - silence);
}

}  // namespace ringway::net
