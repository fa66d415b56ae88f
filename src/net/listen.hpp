// Listening sockets, and accepting from them.
#pragma once

#include <functional>

#include "net/fd.hpp"
#include "net/loop.hpp"

namespace ringway::net {

enum class Transport : std::uint8_t { stream, datagram };

/// Throws std::system_error, naming the address.
Fd listen_on(const Address& address, Transport transport);

/// Whether a socket that this process inherited is what listen_on() would give.
bool listens_on(int fd, const Address& address, Transport transport);

/// Sets the options that listen_on() does, on an inherited socket.
void prepare_listener(int fd, Transport transport);

class Acceptor final : private Watch::Owner {
 public:
  class Handler {
   public:
    virtual void on_accept(Fd connection, const IpPort& peer) = 0;
    /// While this is false, connections wait in the kernel's backlog.
    virtual bool has_room() { return true; }
    /// Accepting pauses for a moment after this.
    virtual void on_accept_error(std::error_code /*error*/) {}

   protected:
    ~Handler() = default;
  };

  /// The descriptor must outlive this.
  Acceptor(int fd, Handler& handler);

  /// Takes the connections that are waiting, which closing the socket would reset.
  void accept_backlog();

 private:
  void on_ready(Watch::Ready ready) override;
  bool accept_one();

  int fd_;
  Handler& handler_;
  Owned<Watch> watch_;
  Timer pause_{[this] { watch_->repeat_input(); }};
};

}  // namespace ringway::net
