// Accepting that an engine does by itself, with no call for each connection.
#pragma once

#include "net/fd.hpp"

namespace ringway::net {

class Intake {
 public:
  class Owner {
   public:
    virtual void on_accepted(Fd connection) = 0;
    /// After stop(), or for a reason that accept() will tell.
    virtual void on_stopped() = 0;

   protected:
    ~Owner() = default;
  };

  /// How many connections may come before a stop() takes effect.
  virtual std::size_t overshoot() const = 0;
  virtual void start() = 0;
  virtual void stop() = 0;
  /// Stops, and waits until the owner has every connection. Others on this loop get their events meanwhile.
  virtual void finish() = 0;
  /// Connections that still come are closed.
  virtual void dispose() = 0;

 protected:
  ~Intake() = default;
};

}  // namespace ringway::net
