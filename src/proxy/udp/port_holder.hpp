// Every flow takes a local port, and all UDP listeners draw on the same ones. When they run out, the listener
// that holds most makes room, so that a crowd at one listener cannot lock another out.
#pragma once

#include <atomic>
#include <cstddef>
#include <functional>

#include "net/loop/loop.hpp"

namespace ringway::proxy {

class PortHolder {
 public:
  /// `give_up_one` ends the flow that has been silent for longest. It is called on this thread.
  PortHolder(const void* listener, std::function<void()> give_up_one);
  PortHolder(const PortHolder&) = delete;
  ~PortHolder();

  /// A flow counts once it has its port, and so can give it up.
  void count_taken() { held_.fetch_add(1, std::memory_order_relaxed); }
  void count_returned() { held_.fetch_sub(1, std::memory_order_relaxed); }
  /// Returns whether a port is free now. One from another worker's listener comes a moment later.
  bool make_room();

 private:
  std::size_t held() const { return held_.load(std::memory_order_relaxed); }
  PortHolder& choose_giver();
  bool give_up_one();
  void ask_from_afar();

  const void* listener_;  // the same for all of its sockets
  std::function<void()> give_up_one_;
  net::Loop& loop_ = net::Loop::current();
  std::atomic<std::size_t> held_ = 0;
  std::atomic<bool> asked_ = false;
};

}  // namespace ringway::proxy
