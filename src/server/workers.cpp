#include "server/workers.hpp"

#include <future>

#include "telemetry/log.hpp"

namespace ringway::server {

Workers::Workers(std::size_t count, config::IoEngine engine, telemetry::LineWriter& access_log)
    : uring_(engine != config::IoEngine::epoll), threads_(count) {
  for (std::size_t index = 0; index < count;) {
    try {
      start(index++, access_log);
    } catch (const std::system_error& error) {
      stop();
      if (!uring_) throw;
      if (engine == config::IoEngine::io_uring)
        throw std::runtime_error(fmt::format("io_engine: io_uring is not available: {}", error.what()));
      log::info("io_uring is not available ({}); using epoll", error.what());
      uring_ = false;
      index = 0;
    }
  }
}

Workers::~Workers() {
  stop();
}

void Workers::start(std::size_t index, telemetry::LineWriter& access_log) {
  std::promise<void> started;
  std::future<void> outcome = started.get_future();
  threads_[index].thread = std::thread([this, index, &access_log, started = std::move(started)]() mutable {
    pthread_setname_np(pthread_self(), fmt::format("worker-{}", index).c_str());
    std::unique_ptr<net::Loop> loop;
    try {
      loop = uring_ ? net::make_uring_loop() : net::make_epoll_loop(net::Pace::gathering);
    } catch (const std::exception&) {
      return started.set_exception(std::current_exception());
    }
    Worker worker(*this, index, access_log);
    threads_[index].loop = loop.get();
    threads_[index].worker = &worker;
    started.set_value();
    loop->run();
  });
  outcome.get();
}

void Workers::stop() {
  for (Thread& entry : threads_) {
    const std::lock_guard lock(entry.inbox_mutex);
    if (net::Loop* loop = std::exchange(entry.loop, nullptr)) loop->post([loop] { loop->stop(); });
  }
  for (Thread& entry : threads_) {
    if (entry.thread.joinable()) entry.thread.join();
  }
}

void Workers::hand_over(std::size_t worker, Accepted connection) {
  Thread& target = threads_[worker];
  const std::lock_guard lock(target.inbox_mutex);
  if (target.loop == nullptr) return;  // it has been told to stop
  target.inbox.push_back(std::move(connection));
  if (target.inbox.size() == 1) target.loop->post([&target] { target.empty_inbox(); });
}

void Workers::Thread::empty_inbox() {
  {
    const std::lock_guard lock(inbox_mutex);
    taken.swap(inbox);
  }
  for (Accepted& connection : taken) worker->take(std::move(connection));
  taken.clear();
}

// Each lambda here is small enough for std::function to hold without allocating.
void Workers::begin(Round round) {
  const auto added = rounds_.insert(rounds_.end(), std::move(round));
  for (const Thread& entry : threads_) {
    entry.loop->post([added, worker = entry.worker] {
      added->job(*worker, [added] { added->team.control_.post([added] { added->team.on_report(added); }); });
    });
  }
}

void Workers::on_report(std::list<Round>::iterator round) {
  if (--round->waiting > 0) return;
  // The job goes first, so that nothing it holds outlives the report.
  const auto done = std::move(round->done);
  rounds_.erase(round);
  done();
}

void Workers::broadcast(Job job, std::function<void()> done) {
  const auto job_then_report = [job = std::move(job)](Worker& worker, const std::function<void()>& report) {
    job(worker);
    report();
  };
  begin({*this, job_then_report, std::move(done), size()});
}

void Workers::drain(std::function<void()> done) {
  begin({*this, &Worker::drain, std::move(done), size()});
}

std::vector<std::uint32_t> Workers::loads() const {
  std::vector<std::uint32_t> all;
  for (const Thread& entry : threads_) all.push_back(entry.load);
  return all;
}

std::size_t Workers::total_load() const {
  std::size_t total = 0;
  for (const Thread& entry : threads_) total += entry.load;
  return total;
}

std::size_t Workers::least_loaded(std::size_t preferred) const {
  std::size_t best = preferred;
  std::uint32_t least = threads_[preferred].load.load(std::memory_order_relaxed);
  for (std::size_t worker = 0; worker < size() && least > 0; ++worker) {
    if (const std::uint32_t load = threads_[worker].load.load(std::memory_order_relaxed); load < least) {
      best = worker;
      least = load;
    }
  }
  // Handing over costs a wake-up, which a small difference is not worth.
  return threads_[preferred].load.load(std::memory_order_relaxed) <= least + least / 32 ? preferred : best;
}

}  // namespace ringway::server
