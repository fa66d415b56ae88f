// Waiting for a backend, first come first served over all workers. Whichever worker frees a place walks on
// behalf of those who wait, reserves the place, and tells the winner's worker. No lock is taken while nobody
// waits.
#pragma once

#include <mutex>

#include <boost/intrusive/set.hpp>

#include "upstream/local_backend.hpp"
#include "upstream/select/key.hpp"

namespace ringway::upstream {

class LocalPool;

/// A place at a backend that is counted in its `in_flight` already.
struct Reservation {
  std::shared_ptr<BackendStats> backend;  // null if there is none
  Outcome outcome = Outcome::owner;
};

/// One request's or connection's place in the queue. Destroying it leaves the queue.
class Ticket : public boost::intrusive::set_base_hook<> {
 public:
  struct Terms {
    Key key;  // its text must outlive the ticket
    Tried tried;
    net::Time since;  // decides its turn
    net::Time not_before;
    net::Time deadline;
  };

  /// `wake` runs once, when a backend is ready or the time is up.
  Ticket(Queue& queue, const Terms& terms, net::Task& wake);
  Ticket(const Ticket&) = delete;
  ~Ticket();

  /// Empty if the time is up, or the backend has since left the pool.
  Lease redeem();

  bool operator<(const Ticket& other) const { return terms_.since < other.terms_.since; }

 private:
  friend Queue;

  void on_time();
  Reservation leave();

  Queue& queue_;
  const Terms terms_;
  net::Loop& loop_ = net::Loop::current();
  const std::shared_ptr<net::Task*> wake_;  // a message on its way holds it weakly
  net::Timer timer_{[this] { on_time(); }};
  // Under the line's lock.
  bool resting_;
  Reservation reservation_;
};

/// The part of a pool's queue that all workers share.
struct QueueLine {
  std::atomic<std::uint32_t> length = 0;
  std::atomic<std::uint64_t> openings = 0;  // how often a place may have come free
  std::atomic<std::uint64_t> openings_served = 0;
  std::mutex mutex;
  boost::intrusive::multiset<Ticket> tickets;
};

/// One worker's end of it.
class Queue final : private net::Task {
 public:
  Queue(LocalPool& pool, QueueLine& line) : pool_(pool), line_(line) {}

  /// Returns false if `size` wait already.
  bool join(Ticket& ticket, std::size_t size);

  void on_opening() {
    if (line_.length == 0) return;
    ++line_.openings;
    run_this_turn();
  }

  /// Before a newcomer is served.
  void serve_waiting() {
    if (line_.length.load(std::memory_order_relaxed) > 0) run();
  }

 private:
  friend Ticket;

  void run() override;
  bool serve(Ticket& ticket);
  void remove(Ticket& ticket);

  LocalPool& pool_;
  QueueLine& line_;
};

}  // namespace ringway::upstream
