// A socket on io_uring. Small messages cost no system call of their own: they come from a multishot
// receive and leave by queued sends. Bulk goes the polled way, which can splice, and which reads no
// more than its reader can take, where a multishot receive takes all that the kernel holds.
#pragma once

#include "net/loop/uring_loop.hpp"
#include "net/stream/polled_socket.hpp"

namespace ringway::net {

class UringSocket final : public PolledSocket {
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

  void start() override { run_this_turn(); }
  void transfer() override;
  void on_events(Watch::Ready ready) override;
  bool output_is_busy() const override { return send_.active || PolledSocket::output_is_busy(); }
  void close() override;

  void send();
  void follow_input();
  void submit_receive();
  void on_received(int result, unsigned flags);
  void take(std::string_view bytes);
  void on_sent(int result, unsigned flags);
  void cancel(auto& operation);
  void retire_when_idle();

  Operation<&UringSocket::on_received> receive_{*this};
  Operation<&UringSocket::on_sent> send_{*this};
  std::uint32_t burst_ = 0;  // bytes in full buffers, one after another
  Crowd::Stamp stamp_ = 0;
  bool polling_ = false;
  bool closed_ = false;
};

}  // namespace ringway::net
