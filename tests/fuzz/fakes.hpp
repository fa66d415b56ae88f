// A loop whose clock the test moves, and a stream whose bytes the test supplies.
#pragma once

#include <stdexcept>

#include "net/stream/socket.hpp"

namespace ringway::fake {

class Loop final : public net::Loop {
 public:
  ~Loop() override { delete_retired(); }

  /// Until there is nothing left to do at this time.
  void run() override {
    turn();
    while (has_tasks()) turn();
  }

  void advance(net::Clock::duration time) {
    advance_clock(now() + time);
    run();
  }

  net::Owned<net::Watch> watch(int, net::Watch::Owner&) override { throw std::logic_error("no I/O here"); }
  net::Owned<net::Socket> make_socket() override { throw std::logic_error("no I/O here"); }

 private:
  void wake() override {}
};

/// The far end of a Stream.
struct Peer {
  class Stream final : public net::Stream {
   public:
    explicit Stream(Peer& peer) : peer_(peer) { peer.stream = this; }

    using net::Stream::deliver;
    using net::Stream::deliver_end;

    void write(std::string_view bytes) override { peer_.heard += bytes; }
    void shutdown() override {}
    void abort() override {}
    bool established() const override { return true; }
    std::size_t backlog() const override { return 0; }
    bool congested() const override { return false; }
    std::uint64_t sent_total() const override { return peer_.heard.size(); }
    net::Time last_sent() const override { return {}; }

   private:
    void work() override {}
    void close() override {
      peer_.stream = nullptr;
      retire();
    }

    Peer& peer_;
  };

  net::StreamPtr connect() { return net::StreamPtr(new Stream(*this)); }

  /// In reads of `step` bytes, each in a turn of its own.
  void say(std::string_view bytes, std::size_t step = SIZE_MAX) const {
    for (; !bytes.empty() && stream != nullptr; bytes.remove_prefix(std::min(step, bytes.size()))) {
      stream->deliver(bytes.substr(0, step));
      net::Loop::current().run();
    }
  }

  void hang_up() const {
    if (stream != nullptr) stream->deliver_end();
    net::Loop::current().run();
  }

  Stream* stream = nullptr;  // null once closed
  std::string heard;
};

}  // namespace ringway::fake
