#include "telemetry/line_writer.hpp"

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <csignal>
#include <deque>
#include <mutex>

#include <fcntl.h>
#include <poll.h>

namespace ringway::telemetry {

struct LineWriter::Queue {
  static constexpr std::size_t capacity = std::size_t{8} << 20;

  struct Batch {
    std::string lines;
    std::shared_ptr<net::Fd> file;
  };

  std::mutex mutex;
  std::condition_variable changed;
  std::deque<Batch> batches;
  std::size_t bytes = 0;  // those being written included
  std::shared_ptr<net::Fd> file;
  bool closed = false;
  std::atomic<std::uint64_t> dropped = 0;
  bool mid_line = false;  // only the thread's

  void drain() {
    std::unique_lock lock(mutex);
    while (true) {
      changed.wait(lock, [&] { return closed || !batches.empty(); });
      if (batches.empty()) return;
      Batch batch = std::move(batches.front());
      batches.pop_front();
      lock.unlock();
      put(batch.file->get(), batch.lines);
      batch.file.reset();
      lock.lock();
      bytes -= batch.lines.size();
      changed.notify_all();
    }
  }

  void put(int fd, std::string_view rest) {
    // A line that a full disk cut short must not run into the next.
    if (mid_line) mid_line = ::write(fd, "\n", 1) != 1;
    while (!rest.empty()) {
      const ssize_t written = ::write(fd, rest.data(), rest.size());
      pollfd room{fd, POLLOUT, 0};
      if (written > 0) {
        mid_line = rest[static_cast<std::size_t>(written) - 1] != '\n';
        rest.remove_prefix(static_cast<std::size_t>(written));
      } else if (errno != EAGAIN || ::poll(&room, 1, -1) < 0) {
        break;
      }
    }
    dropped += static_cast<std::uint64_t>(std::ranges::count(rest, '\n'));
  }
};

LineWriter::LineWriter(net::Fd file) : queue_(std::make_shared<Queue>()) {
  switch_to(std::move(file));
  thread_ = std::thread([queue = queue_] {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
    queue->drain();
  });
}

LineWriter::~LineWriter() {
  const bool written = flush();
  {
    const std::lock_guard lock(queue_->mutex);
    queue_->closed = true;
  }
  queue_->changed.notify_all();
  if (written) {
    thread_.join();
  } else {
    thread_.detach();
  }
}

void LineWriter::write(std::string lines) {
  const std::lock_guard lock(queue_->mutex);
  if (queue_->bytes + lines.size() > Queue::capacity) {
    queue_->dropped += static_cast<std::uint64_t>(std::ranges::count(lines, '\n'));
    return;
  }
  queue_->bytes += lines.size();
  queue_->batches.push_back({std::move(lines), queue_->file});
  queue_->changed.notify_all();
}

void LineWriter::switch_to(net::Fd file) {
  const std::lock_guard lock(queue_->mutex);
  queue_->file = std::make_shared<net::Fd>(std::move(file));
}

bool LineWriter::flush() {
  std::unique_lock lock(queue_->mutex);
  return queue_->changed.wait_for(lock, std::chrono::seconds(1), [&] { return queue_->bytes == 0; });
}

std::uint64_t LineWriter::dropped() const {
  return queue_->dropped;
}

net::Fd LineWriter::open(const std::string& path) {
  const std::string doing = "cannot open the log " + path;
  if (path == "stdout" || path == "stderr") {
    return net::Fd(
        net::check(::fcntl(path == "stdout" ? STDOUT_FILENO : STDERR_FILENO, F_DUPFD_CLOEXEC, 3), doing));
  }
  // Not blocking, or opening a pipe that has no reader would hang.
  return net::Fd(
      net::check(::open(path.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0640), doing));
}

}  // namespace ringway::telemetry
