// A TCP or Unix connection: connecting, the output queue and closing. An engine adds the reads and writes.
#pragma once

#include <memory>
#include <vector>

#include "base/address.hpp"
#include "net/counter.hpp"
#include "net/fd.hpp"
#include "net/stream/byte_queue.hpp"
#include "net/stream/proxy_header.hpp"
#include "net/stream/stream.hpp"

namespace ringway::net {

class Socket : public Stream, protected Watch::Owner {
 public:
  /// `traffic` must last until dispose(). Knowing that it is TCP saves system calls.
  void adopt(Fd fd, Traffic* traffic = nullptr, bool is_tcp = false);

  /// Tries each address in turn, all within `timeout`. Writes wait for the connection.
  void connect(std::vector<Address> addresses, Duration timeout);
  /// After connect(), for a connection that is made for no client: a PROXY header that says so goes first.
  void introduce_itself(ProxyProtocol version);

  void write(std::string_view bytes) override;
  void shutdown() override;
  void abort() override;
  void probe_when_silent() final;

  bool established() const final { return !dial_; }
  std::size_t backlog() const override { return output_.size(); }
  bool congested() const override { return dial_ || send_error_ != 0 || output_.size() >= congestion_mark; }
  std::uint64_t sent_total() const override { return sent_total_; }
  Time last_sent() const final;

 protected:
  Socket();
  ~Socket() override;

  /// Sends the queue and then `extra` with one system call, and queues what is left of `extra`.
  /// Returns false if the kernel did not take all that it was offered.
  bool send_now(std::string_view extra = {});
  void count_received(std::size_t bytes);
  void count_sent(std::size_t bytes);
  void fail_sending(int error);
  /// Shuts down if that is due, and tells the handler that the output has gone or failed.
  void report_output();
  /// `error` is 0 at an orderly end.
  void end_input(int error);
  /// Stops everything but an engine's operations in flight.
  void detach();

  bool can_send() const { return !dial_ && send_error_ == 0; }
  bool shutdown_is_due() const { return shutdown_ == Shutdown::due && handler() != nullptr; }

  Fd fd_;
  Owned<Watch> watch_;
  ByteQueue output_;
  bool report_due_ = false;
  // As on a Unix socket, where a read also stops at a descriptor or at another writer's credentials.
  bool stops_short_ = false;

 private:
  struct Dial;
  enum class Shutdown : std::uint8_t { no, due, done };

  void on_ready(Watch::Ready ready) final;
  void work() final;
  void dial_next(int error);
  int try_connect();
  void finish_dial();
  void prepend_own_header();

  virtual void start() = 0;
  virtual void transfer() = 0;
  virtual void on_events(Watch::Ready /*ready*/) {}
  /// Whether earlier output must go first, by a way other than the queue.
  virtual bool output_is_busy() const = 0;

  Shutdown shutdown_ = Shutdown::no;
  bool failure_due_ = false;
  int send_error_ = 0;
  std::unique_ptr<Dial> dial_;
  Traffic* traffic_ = nullptr;
  std::uint64_t sent_total_ = 0;
  Time last_sent_;
};

inline Owned<Socket> make_socket() {
  return Loop::current().make_socket();
}

}  // namespace ringway::net
