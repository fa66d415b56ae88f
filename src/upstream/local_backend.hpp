// A backend as one worker uses it: its kept connections, and the requests that it holds.
#pragma once

#include <list>

#include "upstream/select/snapshot.hpp"

namespace ringway::upstream {

class LocalBackend {
 public:
  /// A request that this backend has not begun to answer.
  class Waiter : public net::Link<Waiter> {
   protected:
    ~Waiter() = default;

   private:
    friend LocalBackend;
    /// The backend has been found to answer nothing at all.
    virtual void on_silent() = 0;
  };

  /// What a protocol keeps for this backend, such as connections of its own kind.
  struct Attachment {
    virtual ~Attachment() = default;
  };

  LocalBackend(const Roster::Member& member, std::size_t worker);

  const std::string& name() const { return stats_->name; }
  BackendStats& stats() const { return *stats_; }
  BackendCounters& counters() const { return counters_; }
  const std::shared_ptr<const Endpoint>& endpoint() const { return endpoint_; }

  /// The connections that all clients share.
  http::ClientPool& connections(config::HttpVersion version);
  /// Those that were opened under another TLS server name.
  std::shared_ptr<http::ClientPool> connections(config::HttpVersion version, const std::string& server_name);
  /// For TCP.
  net::StreamPtr dial(Duration timeout, std::string_view preamble);

  /// `request_hash` is equal for requests that are alike.
  void await_answer(Waiter& waiter, std::uint64_t request_hash) {
    waiters_.push_back(waiter);
    counters_.pulse.ask(request_hash);
  }
  void note_answer(Waiter& waiter, net::Clock::duration time) {
    waiter.unlink();
    counters_.pulse.answer(time, !waiters_.empty());
    stragglers.since_answer = 0;
  }
  void tell_waiters_of_silence();

  /// False once it is down, ejected or out of the pool. A drained backend may keep what it has.
  bool alive = true;
  std::unique_ptr<Attachment> attachment;
  /// Replicated requests that it still holds after their clients have been answered.
  struct Stragglers {
    std::uint32_t held = 0;
    std::uint32_t since_answer = 0;
  } stragglers;

 private:
  friend class Lease;

  struct Named {
    config::HttpVersion version;
    std::string server_name;
    std::shared_ptr<http::ClientPool> connections;
  };

  std::shared_ptr<BackendStats> stats_;
  BackendCounters& counters_;
  std::shared_ptr<const Endpoint> endpoint_;
  std::array<std::unique_ptr<http::ClientPool>, 2> connections_;
  std::list<Named> named_;  // the most recently used first
  std::optional<Dialer> dialer_;
  net::List<Waiter, Waiter> waiters_;
};

/// The permit for one request, connection or flow at a backend. Empty if none could be had.
class Lease {
 public:
  Lease() = default;
  /// Where the backend's load is shared between workers, the caller has raised that count.
  Lease(std::shared_ptr<LocalBackend> backend, Outcome outcome);
  Lease(Lease&&) noexcept = default;
  Lease& operator=(Lease&& other) noexcept;
  ~Lease() { end(); }

  explicit operator bool() const { return backend_ != nullptr; }
  LocalBackend* operator->() const { return backend_.get(); }
  const std::shared_ptr<LocalBackend>& backend() const { return backend_; }
  Outcome outcome() const { return outcome_; }

  /// Stops counting. It still says which backend it was.
  void end();

 private:
  std::shared_ptr<LocalBackend> backend_;
  Outcome outcome_ = Outcome::owner;
  bool counting_ = false;
};

}  // namespace ringway::upstream
