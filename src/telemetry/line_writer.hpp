// Writes lines on a thread of its own, so that a slow or full disk never stalls a caller.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <thread>

#include "net/fd.hpp"

namespace ringway::telemetry {

class LineWriter {
 public:
  explicit LineWriter(net::Fd file);
  /// Writes what is queued, but gives up on a file that is stuck.
  ~LineWriter();

  /// Takes whole lines. If too much is waiting already, they are dropped and counted.
  void write(std::string lines);
  /// Lines given from now on go to this file.
  void switch_to(net::Fd file);
  /// Waits until what is queued has been written, for a second at most. Returns whether it has.
  bool flush();
  std::uint64_t dropped() const;

  /// Opens for appending. `stdout` and `stderr` are those streams. Throws std::system_error.
  static net::Fd open(const std::string& path);

 private:
  struct Queue;
  std::shared_ptr<Queue> queue_;
  std::thread thread_;
};

}  // namespace ringway::telemetry
