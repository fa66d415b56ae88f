// The worker threads, as the control thread and their peers reach them.
#pragma once

#include <deque>
#include <thread>

#include "server/worker.hpp"

namespace ringway::server {

class Workers {
 public:
  using Job = std::function<void(Worker&)>;

  /// `automatic` takes io_uring where it works. Throws std::system_error if the engine cannot start.
  Workers(std::size_t count, config::IoEngine engine, telemetry::LineWriter& access_log);
  Workers(const Workers&) = delete;
  /// Closes whatever is still open.
  ~Workers();

  std::size_t size() const { return threads_.size(); }
  std::string_view engine() const { return uring_ ? "io_uring" : "epoll"; }

  /// From any thread.
  void post(std::size_t worker, Job job);
  /// From the control thread, where `done` runs once every worker has done the job.
  void broadcast(const Job& job, std::function<void()> done);
  /// From the control thread, where `done` runs once no worker has a session left.
  void drain(std::function<void()> done);

  /// A worker's open connections.
  std::atomic<std::uint32_t>& load(std::size_t worker) { return threads_[worker].load; }
  std::vector<std::uint32_t> loads() const;
  std::size_t total_load() const;
  std::size_t least_loaded(std::size_t preferred) const;

 private:
  struct Thread {
    alignas(net::cache_line) std::atomic<std::uint32_t> load = 0;
    alignas(net::cache_line) net::Loop* loop = nullptr;
    Worker* worker = nullptr;
    std::thread thread;
  };

  void start(std::size_t index, telemetry::LineWriter& access_log);
  void stop();
  /// Something for each worker to call once, the last of which runs `done` on the control thread.
  std::function<void()> countdown(std::function<void()> done) const;

  bool uring_;
  net::Loop& control_ = net::Loop::current();
  std::deque<Thread> threads_;
};

}  // namespace ringway::server
