// One thread's event loop. It works in turns: collect events, run what they caused, send what that
// wrote, and only then delete what has finished. So a callback may end the object that called it.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <vector>

#include <boost/intrusive/list.hpp>
#include <boost/intrusive/set.hpp>

#include "base/time.hpp"
#include "net/loop/intake.hpp"

namespace ringway::net {

using Clock = std::chrono::steady_clock;
using Time = Clock::time_point;

using AutoUnlink = boost::intrusive::link_mode<boost::intrusive::auto_unlink>;

/// A base for membership of a List, which ends by itself when the object does.
template <class Tag = void>
using Link = boost::intrusive::list_base_hook<AutoUnlink, boost::intrusive::tag<Tag>>;

template <class Item, class Tag = void>
using List = boost::intrusive::list<Item, boost::intrusive::base_hook<Link<Tag>>,
                                    boost::intrusive::constant_time_size<false>>;

/// An object that may be on the call stack when its work ends.
class Retirable {
 public:
  Retirable() = default;
  Retirable(const Retirable&) = delete;
  Retirable& operator=(const Retirable&) = delete;
  virtual ~Retirable() = default;

 protected:
  /// Deletes this at the end of the turn. The caller has stopped all that could call it before then.
  void retire();
};

struct Dispose {
  void operator()(auto* object) const { object->dispose(); }
};

/// Ownership of an object whose dispose() stops its callbacks at once and frees it when that is safe.
template <class Object>
using Owned = std::unique_ptr<Object, Dispose>;

/// Work to do a little later. Scheduling it twice runs it once.
class Task : public Link<Task> {
 public:
  void run_this_turn();
  /// After other connections have had their events.
  void run_next_turn();
  void cancel_run() { unlink(); }

 protected:
  ~Task() = default;

 private:
  friend class Loop;
  virtual void run() = 0;
};

/// A stored deadline. Postponing or cancelling it is one store, so it can follow every event.
class Timer : public boost::intrusive::set_base_hook<AutoUnlink, boost::intrusive::optimize_size<true>> {
 public:
  explicit Timer(std::function<void()> expire) : expire_(std::move(expire)) {}
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;

  void expire_at(Time deadline);
  void expire_in(Clock::duration delay);
  /// For a timeout that finds there was progress. Returns false, and stays unarmed, if `deadline` has passed.
  bool extend_to(Time deadline);
  void cancel() { deadline_ = Time::max(); }
  bool armed() const { return deadline_ != Time::max(); }

  bool operator<(const Timer& other) const { return queued_for_ < other.queued_for_; }

 private:
  friend class Loop;

  std::function<void()> expire_;
  Time deadline_ = Time::max();
  Time queued_for_;  // never after the deadline
};

/// How long a peer may take. Time in which this thread was held up is given back, because an exchange of
/// several steps cannot go on meanwhile, and that is not the peer's fault.
class Patience {
 public:
  explicit Patience(std::function<void()> run_out) : run_out_(std::move(run_out)) {}

  void start(Clock::duration limit);
  void cancel() { timer_.cancel(); }

 private:
  void on_deadline();

  std::function<void()> run_out_;
  Clock::duration limit_{};
  Clock::duration known_stalls_{};
  int extensions_ = 0;
  Timer timer_{[this] { on_deadline(); }};
};

/// Tells when a descriptor becomes ready. It is edge-triggered, and may also call without cause.
class Watch : public Task {
 public:
  struct Ready {
    bool input = false;
    bool output = false;
    bool broken = false;          // an error or a hang-up
    bool more_than_data = false;  // an end or urgent data may wait, which a short read does not show
  };

  class Owner {
   public:
    virtual void on_ready(Ready ready) = 0;

   protected:
    ~Owner() = default;
  };

  /// From now on, report room for output too.
  virtual void want_output() = 0;
  /// Reports input again in the next turn, for an owner that stopped before it ran dry.
  void repeat_input();
  /// Says that closing the descriptor will end the socket, which spares the engine a system call.
  virtual void expect_last_close() {}
  /// Must come before the descriptor is closed.
  void dispose();

 protected:
  explicit Watch(Owner& owner) : owner_(&owner) {}
  ~Watch() = default;

  void signal(Ready ready);
  bool disposed() const { return owner_ == nullptr; }

 private:
  void run() override;
  /// Deletes this once the engine has let go of it.
  virtual void detach() = 0;

  Owner* owner_;
  Ready ready_;
};

class Socket;

class Loop {
 public:
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;
  virtual ~Loop();

  /// The loop that this thread created.
  static Loop& current() { return *current_loop; }

  /// Until stop().
  virtual void run() = 0;
  void stop() { stopped_ = true; }

  /// Runs `job` on this loop's thread. The only member that other threads may call.
  void post(std::function<void()> job);

  /// The start of this turn.
  Time now() const { return now_; }
  /// Moves now() to the present. Slow work calls this before it sets any deadline.
  void catch_up();
  /// All the time so far in which this thread was held up, by slow work or by not being run.
  Clock::duration stalls() const { return stalls_; }

  virtual Owned<Watch> watch(int fd, Watch::Owner& owner) = 0;
  /// A socket of the kind that suits this engine, not yet open.
  virtual Owned<Socket> make_socket() = 0;
  /// Null if this engine has none.
  virtual Owned<Intake> make_intake(int /*listener*/, Intake::Owner& /*owner*/) { return nullptr; }

 protected:
  Loop();

  void advance_clock(Time now) { now_ = now; }
  /// Sets the clock after waiting for events.
  void wake_up();
  void turn();
  void run_posted();
  bool stopped() const { return stopped_; }
  bool has_tasks() const { return !tasks_.empty(); }
  Time next_deadline() const { return timers_.empty() ? Time::max() : timers_.begin()->queued_for_; }
  /// An engine calls this before it tears itself down.
  void delete_retired();

 private:
  friend Retirable;
  friend Task;
  friend Timer;

  /// Causes a turn. Called from any thread.
  virtual void wake() = 0;
  void run_tasks();
  void run_timers(Time due);
  void count_delay(Clock::duration delay);

  static constinit thread_local Loop* current_loop;

  Time now_ = Clock::now();
  Clock::duration stalls_{};
  bool stopped_ = false;
  List<Task, Task> tasks_;
  List<Task, Task> next_tasks_;
  boost::intrusive::multiset<Timer, boost::intrusive::constant_time_size<false>> timers_;
  std::vector<std::unique_ptr<Retirable>> retired_;

  std::atomic<bool> has_posted_ = false;
  std::mutex posted_mutex_;
  std::vector<std::function<void()>> posted_;
  std::vector<std::function<void()>> running_;  // swapped with those, so that both keep their memory
};

inline Time now() {
  return Loop::current().now();
}

/// Whether a loop may wait a moment among a Crowd, to serve several connections at once.
enum class Pace : std::uint8_t { prompt, gathering };

std::unique_ptr<Loop> make_epoll_loop(Pace pace = Pace::prompt);

/// Throws std::system_error where the kernel or a seccomp profile refuses what it needs.
std::unique_ptr<Loop> make_uring_loop();

}  // namespace ringway::net
