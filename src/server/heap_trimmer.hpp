// Gives the memory of a crowd that has left back to the system, which malloc does not do by itself.
#pragma once

#include <functional>

#include "net/loop/loop.hpp"

namespace ringway::server {

class HeapTrimmer {
 public:
  /// `count` gives the connections and flows that are open.
  explicit HeapTrimmer(std::function<std::size_t()> count);

 private:
  void review();

  std::function<std::size_t()> count_;
  std::size_t peak_ = 0;  // since the last trim
  net::Timer timer_{[this] { review(); }};
};

}  // namespace ringway::server
