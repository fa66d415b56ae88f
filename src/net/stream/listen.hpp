// Listening sockets, and accepting from them.
#pragma once

#include <optional>

#include "base/address.hpp"
#include "net/fd.hpp"
#include "net/loop/loop.hpp"

namespace ringway::net {

enum class Transport : std::uint8_t { stream, datagram };

/// The permissions of a Unix socket's file. Without any, the umask decides.
using FileMode = std::optional<std::uint32_t>;

/// Throws std::system_error, naming the address. The file never allows more than `mode`.
Fd listen_on(const Address& address, Transport transport, FileMode mode = {});

/// Another socket on the IP address that `first` listens on. The kernel then spreads clients over them by
/// a hash of their addresses. Invalid if it cannot be had.
Fd listen_beside(int first);

/// Changes the mode of a listening Unix socket's file, or with none undoes an earlier one. Throws likewise.
void set_file_mode(int fd, const Address& address, FileMode mode);
/// Throws if set_file_mode() would, and changes nothing.
void check_file_mode(const Address& address, FileMode mode);

Transport transport_of(int fd);
/// With a bare port for a socket that takes both IPv4 and IPv6.
Address listening_address(int fd);

/// Whether a socket that this process inherited is what listen_on() would give.
bool listens_on(int fd, const Address& address, Transport transport);

/// Sets the options that listen_on() does, on an inherited socket.
void prepare_listener(int fd, Transport transport);

/// Leaves accepting to the engine where it can and there is plenty of room. Otherwise it polls, which
/// stops exactly at a limit.
class Acceptor final : private Watch::Owner, private Intake::Owner {
 public:
  class Handler {
   public:
    virtual void on_accept(Fd connection, const IpPort& peer) = 0;
    /// How many more it can take. The others wait in the kernel's backlog.
    virtual std::size_t room() const { return SIZE_MAX; }
    /// Where other threads accept for it too: takes one place of that room, until on_accept() or give_back().
    virtual bool take_place() { return room() > 0; }
    virtual void give_back() {}
    virtual void on_full() {}
    /// Accepting pauses for a moment after this.
    virtual void on_accept_error(std::error_code /*error*/) {}

   protected:
    ~Handler() = default;
  };

  /// The descriptor must outlive this. `rivals` other acceptors draw on the same room.
  Acceptor(int fd, Handler& handler, std::size_t rivals = 0);

  /// To be called when the room may have shrunk.
  void review_room();
  /// The last call. Takes the connections that are waiting, which closing the socket would reset.
  void finish();

 private:
  void on_ready(Watch::Ready ready) override;
  void on_accepted(Fd connection) override;
  void on_stopped() override;
  Intake* usable_intake() const;
  bool accept_one();

  int fd_;
  Handler& handler_;
  std::size_t rivals_;
  Owned<Intake> intake_;
  Owned<Watch> watch_;  // null while the intake runs
  Timer pause_{[this] { watch_->repeat_input(); }};
};

}  // namespace ringway::net
