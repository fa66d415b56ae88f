// A task that calls a member function, for a class that would rather hold a task than be one.
#pragma once

#include "net/loop/loop.hpp"

namespace ringway::net {

template <class Owner, void (Owner::*Call)()>
class Callback final : public Task {
 public:
  explicit Callback(Owner& owner) : owner_(owner) {}

 private:
  void run() override { (owner_.*Call)(); }

  Owner& owner_;
};

}  // namespace ringway::net
