// A socket that reads and writes when a Watch says it can. Input goes to one buffer for the whole thread.
#pragma once

#include "net/stream/pipe.hpp"
#include "net/stream/socket.hpp"

namespace ringway::net {

class PolledSocket : public Socket {
 public:
  void splice_to(Stream* sink) final { sink_ = dynamic_cast<PolledSocket*>(sink); }
  std::size_t backlog() const final { return output_.size() + (pipe_ ? pipe_->held : 0); }
  bool congested() const final { return pipe_ || Socket::congested(); }

 protected:
  /// Below this, splice's two system calls and the read that ends them cost more than copying.
  static constexpr std::size_t bulk_size = std::size_t{16} * 1024;

  void start() override { watch(); }
  void transfer() override;
  void on_events(Watch::Ready ready) override;
  bool output_is_busy() const override { return pipe_ || !writable_; }
  void close() override;

  Watch& watch();
  void flush();

  Pipe::Ptr pipe_;  // output that goes before the queue
  bool readable_ = false;
  bool writable_ = true;
  std::uint8_t small_reads_ = 1;  // in a row, up to this type's limit

 private:
  void read();
  void receive();
  void note_read(std::size_t size);
  bool splice_in();
  bool empty_pipe();

  PolledSocket* sink_ = nullptr;
};

}  // namespace ringway::net
