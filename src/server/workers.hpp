// The worker threads, as the control thread and their peers reach them. No message is freed by its
// receiver: malloc would give it that memory next, in the middle of another thread's cache lines.
#pragma once

#include <deque>
#include <list>
#include <mutex>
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
  void hand_over(std::size_t worker, Accepted connection);
  /// From the control thread, where `done` runs once every worker has done the job.
  void broadcast(Job job, std::function<void()> done);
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
    std::mutex inbox_mutex;
    std::vector<Accepted> inbox;
    std::vector<Accepted> taken;  // swapped with the inbox, so that both keep their memory

    void empty_inbox();
  };

  // Work for every worker, each of which reports when it has done its part.
  struct Round {
    Workers& team;
    std::function<void(Worker&, std::function<void()> report)> job;
    std::function<void()> done;
    std::size_t waiting;
  };

  void start(std::size_t index, telemetry::LineWriter& access_log);
  void stop();
  void begin(Round round);
  void on_report(std::list<Round>::iterator round);

  bool uring_;
  net::Loop& control_ = net::Loop::current();
  std::deque<Thread> threads_;
  std::list<Round> rounds_;
};

}  // namespace ringway::server
