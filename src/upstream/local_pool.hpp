// A pool as one worker uses it, for HTTP, TCP and UDP alike. selection.cpp takes permits along the walk, and
// local_pool.cpp follows snapshots and reports back.
#pragma once

#include <functional>

#include "upstream/local_backend.hpp"
#include "upstream/select/hot_keys.hpp"
#include "upstream/select/queue.hpp"
#include "upstream/select/retry_budget.hpp"
#include "upstream/select/rotation.hpp"
#include "upstream/select/walk.hpp"

namespace ringway::upstream {

/// A worker's word that a backend keeps failing.
struct Complaint {
  enum class Kind : std::uint8_t {
    connections,
    statuses,
    breaks,             // resets and timeouts, on different keys
    breaks_of_one_key,  // which proves nothing without a probe
  };

  std::string backend;
  Kind kind;
  std::string reason;
  bool speaks_http = false;
};

/// The request or connection that a backend broke off, or left unanswered.
struct Casualty {
  std::uint64_t key_hash = 0;
  bool is_http = false;
};

/// How workers reach a pool on the control thread. Safe to call from any thread.
struct PoolLink {
  std::string name;
  std::shared_ptr<PoolStats> stats;
  std::function<void(Complaint)> complain;
  std::function<void(KeySample)> report_keys;
};

class LocalPool {
 public:
  /// A tunnel, stream or flow that `on_owner_change: close` and `close_when` apply to.
  class Pin : public net::Link<Pin> {
   public:
    void unpin() { unlink(); }

   protected:
    ~Pin() = default;

   private:
    friend LocalPool;
    virtual void on_owner_changed() = 0;

    Key key_;
    const BackendStats* backend_ = nullptr;
    std::shared_ptr<LocalBackend> owner_;
  };

  /// A request that no client waits for. It ends with the pool at the latest, and no shutdown waits for it.
  class Errand : public net::Link<Errand> {
   protected:
    ~Errand() = default;

   private:
    friend LocalPool;
    virtual void abandon() = 0;
  };

  LocalPool(std::shared_ptr<const PoolLink> link, std::size_t worker);
  ~LocalPool();

  void update(std::shared_ptr<const Snapshot> snapshot);

  /// Valid until the next update.
  const config::Pool& settings() const { return snapshot_->settings(); }
  const Snapshot& snapshot() const { return *snapshot_; }
  const Weights& weights();
  /// In the order of the snapshot's roster, and then the outsiders of its past.
  const std::vector<std::shared_ptr<LocalBackend>>& backends() const { return backends_; }
  const std::string& name() const { return link_->name; }
  PoolCounters& counters() const { return counters_; }
  PoolStats& stats() const { return *link_->stats; }
  RetryBudget& retry_budget() { return retry_budget_; }
  Queue& queue() { return queue_; }

  /// The lease must end before this pool does. If it is empty, refusal() says why.
  Lease select(const Key& key, const Tried& tried = {}, bool last_resorts = true);
  Refusal refusal() const { return refusal_; }
  /// One for each of the key's copies. That of one which is full or down is empty.
  std::vector<Lease> select_replicas(const Key& key);
  /// For an errand: empty unless the backend has room that no client is likely to need.
  Lease select_spare(std::size_t member);
  void adopt(Errand& errand) { errands_.push_back(errand); }
  /// Whether the backend that a cookie names could serve, were it not full.
  bool is_usable(std::uint64_t pin) const;

  /// Once for each request, connection or flow, with the backend that it ended at.
  void count_selection(const Lease& lease) {
    counters_.selections[static_cast<std::size_t>(lease.outcome())].add();
    lease->counters().selections.add();
  }

  void report_connected(const LocalBackend& backend);
  /// With 0 where the protocol has no statuses.
  void report_status(const LocalBackend& backend, int status);
  /// Without a casualty, only a failure to connect tells against the backend.
  void report_failure(const LocalBackend& backend, const http::Failure& failure,
                      std::optional<Casualty> casualty = {});
  /// For a failure that is not the backend's fault.
  void note_failure(const LocalBackend& backend, const http::Failure& failure) const;

  /// The key's text must last until the pin is undone.
  void pin(Pin& pin, const Key& key, const LocalBackend& backend);

 private:
  friend Queue;
  friend Ticket;
  class Taker;

  void adopt_members(const Snapshot& snapshot);
  void share_load(LocalBackend& backend, std::uint32_t max_requests, bool max_load);

  std::vector<Place> reserve(const Key& key, const Tried& tried);
  std::vector<Place> reserve_copies(const Key& key, std::size_t quorum);
  Place hold(std::size_t member, Outcome outcome);
  Lease redeem(const Place& place);
  void claim_copies(const Key& key,
                    const std::function<void(std::optional<std::size_t> member, Outcome)>& use);
  bool find(Taker& taker, Quest quest);
  std::size_t start_without_key(bool first_try);
  std::size_t note_key(const Key& key, const config::HotKeys& hot);
  std::uint32_t cap(std::size_t member, Bound bound) const;
  bool claim_place(std::size_t member, Bound bound);

  void count_failure(const LocalBackend& backend, Complaint::Kind kind,
                     const std::function<std::string()>& describe);
  void count_break(const LocalBackend& backend, const http::Failure& failure, const Casualty& casualty);
  std::shared_ptr<LocalBackend> owner_of(const Key& key);
  void follow_keys();
  void close_moved();
  void close_deserted();
  static void close(net::List<Pin, Pin>& pins);

  std::shared_ptr<const PoolLink> link_;
  std::size_t worker_;
  PoolCounters& counters_;
  std::shared_ptr<const Snapshot> snapshot_;
  std::vector<std::shared_ptr<LocalBackend>> backends_;  // in the roster's order
  Weights weights_;
  Rotation rotation_;
  Refusal refusal_ = Refusal::unavailable;
  RetryBudget retry_budget_;
  Queue queue_{*this, *link_->stats->line};

  std::unique_ptr<KeySketch> sketch_;
  net::Timer sketch_timer_;
  net::List<Pin, Pin> pins_;
  net::List<Errand, Errand> errands_;
  net::Timer follow_timer_{[this] { follow_keys(); }};
};

}  // namespace ringway::upstream
