// A socket that reads and writes when a Watch says it can. Input goes to one buffer for the whole thread.
#pragma once

#include "net/pipe.hpp"
#include "net/socket.hpp"

namespace ringway::net {

class PolledSocket final : public Socket {
 public:
  void splice_to(Stream& sink) override { sink_ = dynamic_cast<PolledSocket*>(&sink); }
  std::size_t backlog() const override { return output_.size() + (pipe_ ? pipe_->held : 0); }
  bool congested() const override { return pipe_ || Socket::congested(); }

 private:
  void start() override;
  void transfer() override;
  void on_events(Watch::Ready ready) override;
  bool output_is_busy() const override { return pipe_ || !writable_; }
  void close() override;

  void read();
  void receive();
  bool splice_in();
  void flush();
  bool empty_pipe();

  Pipe::Ptr pipe_;  // output that goes before the queue
  PolledSocket* sink_ = nullptr;
  bool readable_ = false;
  bool writable_ = true;
  bool broken_ = false;
  bool bulk_ = false;
};

}  // namespace ringway::net
