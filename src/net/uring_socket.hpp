// A socket on io_uring: one multishot receive into the loop's buffer ring, and one send at a time.
#pragma once

#include "net/socket.hpp"
#include "net/uring_loop.hpp"

namespace ringway::net {

class UringSocket final : public Socket {
 public:
  // What is in flight may have reached the peer.
  std::uint64_t sent_total() const override { return Socket::sent_total() + (send_.active ? 1 : 0); }

 private:
  template <void (UringSocket::*Done)(int, unsigned)>
  struct Operation final : UringOperation {
    explicit Operation(UringSocket& socket) : socket(socket) {}
    void complete(int result, unsigned flags) override { (socket.*Done)(result, flags); }

    UringSocket& socket;
    bool active = false;
    bool cancelled = false;
  };

  void start() override;
  void transfer() override;
  bool output_is_busy() const override { return send_.active; }
  void close() override;

  void submit_receive();
  void submit_send();
  void on_received(int result, unsigned flags);
  void take(std::string_view bytes);
  void on_sent(int result, unsigned flags);
  void cancel(auto& operation);
  void retire_when_idle();

  Operation<&UringSocket::on_received> receive_{*this};
  Operation<&UringSocket::on_sent> send_{*this};
  bool bulk_ = false;
  bool receiving_bulk_ = false;  // what the receive in flight was asked for
  bool closed_ = false;
};

}  // namespace ringway::net
