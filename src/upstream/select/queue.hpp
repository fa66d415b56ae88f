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
struct Place {
  std::shared_ptr<BackendStats> backend;  // null for a copy that had none
  Outcome outcome = Outcome::owner;
};

/// One request's or connection's place in the queue. Destroying it leaves the queue.
class Ticket : public boost::intrusive::set_base_hook<> {
 public:
  struct Terms {
    Key key;          // its text must outlive the ticket
    net::Time since;  // decides its turn
    net::Time deadline;
    std::size_t quorum = 0;  // above 0, it needs that many of the key's copies together
    Tried tried = {};
    net::Time forgive_at = net::Time::max();  // from then on, those that it has tried will do again
    bool rests = false;                       // and until then, nobody will
  };

  /// `wake` runs once, when a backend is ready or the time is up.
  Ticket(Queue& queue, const Terms& terms, net::Task& wake);
  Ticket(const Ticket&) = delete;
  ~Ticket();

  /// One lease, or one for each copy. None if the time is up. A lease is empty if its backend has left the
  /// pool.
  std::vector<Lease> redeem();

  bool operator<(const Ticket& other) const { return terms_.since < other.terms_.since; }

 private:
  friend Queue;

  void on_time();
  std::vector<Place> leave();

  Queue& queue_;
  net::Loop& loop_ = net::Loop::current();
  const std::shared_ptr<net::Task*> wake_;  // a message on its way holds it weakly
  net::Timer timer_{[this] { on_time(); }};
  // Under the line's lock.
  Terms terms_;
  std::vector<Place> places_;
};

/// The part of a pool's queue that all workers share.
struct QueueLine {
  /// Where room has come free.
  struct Opening {
    std::shared_ptr<const BackendStats> backend = {};  // null: anywhere
    std::uint32_t cap = 0;
  };

  std::atomic<std::uint32_t> length = 0;
  std::atomic<bool> has_openings = false;
  std::mutex mutex;
  std::vector<Opening> openings;
  boost::intrusive::multiset<Ticket> tickets;
};

/// One worker's end of it.
class Queue final : private net::Task {
 public:
  Queue(LocalPool& pool, QueueLine& line) : pool_(pool), line_(line) {}

  /// Returns false if `size` wait already.
  bool join(Ticket& ticket, std::size_t size);

  bool has_waiters() const { return line_.length > 0; }
  void on_opening(QueueLine::Opening opening = {});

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
