// The flows of one UDP listener over all of its sockets. The kernel keeps each client at one socket, and so
// at one worker. When there are too many flows, the socket that has the longest silent gives it up.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <vector>

#include "net/counter.hpp"
#include "net/loop/loop.hpp"

namespace ringway::proxy {

class FlowCensus : public std::enable_shared_from_this<FlowCensus> {
 public:
  explicit FlowCensus(std::size_t sockets) : seats_(sockets) {}

  // Each socket's own thread makes the calls that name it.

  /// `evict` ends the socket's longest silent flow.
  void join(std::size_t socket, std::function<void()> evict);
  void leave(std::size_t socket);
  /// Time::max() for no flows.
  void set_oldest(std::size_t socket, net::Time heard) {
    seats_[socket].oldest.store(heard, std::memory_order_relaxed);
  }

  void count_opened() { ++flows_; }
  void count_closed() { --flows_; }

  /// For a new flow: evicts until there are `limit` at most. Another worker's flows go a moment later.
  void make_room(std::size_t socket, std::size_t limit);

 private:
  struct alignas(net::cache_line) Seat {
    net::Time heard() const { return oldest.load(std::memory_order_relaxed); }
    bool has_flows() const { return loop != nullptr && heard() != net::Time::max(); }

    std::atomic<net::Time> oldest = net::Time::max();
    std::function<void()> evict;
    net::Loop* loop = nullptr;
    bool is_asked = false;
  };

  void trim(std::size_t socket, std::size_t limit);
  void ask(std::size_t socket, std::size_t limit);

  std::vector<Seat> seats_;
  std::atomic<std::size_t> flows_ = 0;
  std::mutex mutex_;  // one worker trims at a time
};

}  // namespace ringway::proxy
