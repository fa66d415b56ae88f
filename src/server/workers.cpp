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
      loop = uring_ ? net::make_uring_loop() : net::make_asio_loop();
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
    if (net::Loop* loop = std::exchange(entry.loop, nullptr)) loop->post([loop] { loop->stop(); });
  }
  for (Thread& entry : threads_) {
    if (entry.thread.joinable()) entry.thread.join();
  }
}

void Workers::post(std::size_t worker, Job job) {
  threads_[worker].loop->post([target = threads_[worker].worker, job = std::move(job)] { job(*target); });
}

std::function<void()> Workers::countdown(std::function<void()> done) const {
  // `done` may hold what only the control thread can destroy, so it is taken out there.
  auto state = std::make_shared<std::pair<std::size_t, std::function<void()>>>(size(), std::move(done));
  return [&control = control_, state] {
    control.post([state] {
      --state->first;
      if (state->first == 0) std::exchange(state->second, nullptr)();
    });
  };
}

void Workers::broadcast(const Job& job, std::function<void()> done) {
  const auto report = countdown(std::move(done));
  for (std::size_t worker = 0; worker < size(); ++worker) {
    // The job goes first, so that nothing it holds outlives the report.
    post(worker, [own = job, report](Worker& target) mutable {
      std::exchange(own, nullptr)(target);
      report();
    });
  }
}

void Workers::drain(std::function<void()> done) {
  const auto report = countdown(std::move(done));
  for (std::size_t worker = 0; worker < size(); ++worker)
    post(worker, [report](Worker& target) { target.drain(report); });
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
  return best;
}

}  // namespace ringway::server
