// Signals as events on the current loop.
#pragma once

#include <functional>

#include "net/fd.hpp"
#include "net/loop/loop.hpp"
#include "server/asking.hpp"

namespace ringway::server {

class Signals final : private net::Watch::Owner {
 public:
  using Handler = std::function<void(int signal, const Answer& answer)>;

  /// Holds back the signals that Ringway acts on, in this thread and those that it starts.
  static void block();

  explicit Signals(Handler handle);

 private:
  void on_ready(net::Watch::Ready ready) override;

  Handler handle_;
  net::Fd fd_;
  net::Owned<net::Watch> watch_;
};

}  // namespace ringway::server
