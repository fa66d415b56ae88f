// A pool as one worker uses it. Choosing a backend is written here once, for HTTP, TCP and UDP.
#pragma once

#include <algorithm>
#include <functional>
#include <span>

#include "upstream/local_backend.hpp"
#include "upstream/select/hot_keys.hpp"

namespace ringway::upstream {

struct Key {
  std::string_view text = {};  // empty: there is none
  KeyKind kind = KeyKind::text;
  bool secret = false;
};

/// The backends that a request has been to.
class Tried {
 public:
  void add(const LocalBackend& backend) { backends_[size_++] = &backend.stats(); }
  bool contains(const LocalBackend& backend) const {
    return std::ranges::count(std::span(backends_).first(size_), &backend.stats()) > 0;
  }
  std::size_t size() const { return size_; }

 private:
  std::array<const BackendStats*, 16> backends_{};  // the limit of retry.attempts
  std::size_t size_ = 0;
};

/// How workers reach a pool on the control thread. Safe to call from any thread.
struct PoolLink {
  std::string name;
  std::shared_ptr<PoolStats> stats;
  std::function<void(const std::string& backend, const std::string& reason)> eject;
  std::function<void(KeySample)> report_keys;
};

class LocalPool {
 public:
  /// A tunnel, stream or flow that `on_owner_change: close` applies to.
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

  LocalPool(std::shared_ptr<const PoolLink> link, std::size_t worker);

  void update(std::shared_ptr<const Snapshot> snapshot);

  /// Valid until the next update.
  const config::Pool& settings() const { return *snapshot_->roster->settings; }
  const std::string& name() const { return link_->name; }
  PoolCounters& counters() const { return counters_; }

  /// The lease must end before this pool does. Empty if every backend is down, tried or full.
  Lease select(const Key& key, const Tried& tried = {});
  /// The key's first `count` backends that are up. The lease of one that is full is empty.
  std::vector<Lease> select_replicas(const Key& key, std::size_t count);
  bool has_usable_backend() const { return snapshot_->has_usable_backend(); }

  /// Once for each request, connection or flow, with the backend that it ended at.
  void count_selection(const Lease& lease) {
    counters_.selections[static_cast<std::size_t>(lease.outcome())].add();
    lease->counters().selections.add();
  }
  void report_connected(const LocalBackend& backend);
  void report_status(const LocalBackend& backend, int status);
  void report_failure(const LocalBackend& backend, const http::Failure& failure);

  /// Each request earns a fifth of a retry by status or timeout.
  void earn_retry();
  bool can_afford_retry() const;
  void spend_retry();

  /// The key's text must last until the pin is undone.
  void pin(Pin& pin, const Key& key, const LocalBackend& backend);

 private:
  enum class Bound : std::uint8_t { max_requests, max_load };

  void adopt_roster(const Roster& roster);
  Lease select_by_key(const Key& key, const Tried& tried);
  Lease walk_order(Position position, std::uint64_t hash, std::size_t hot_skips, const Tried& tried);
  Lease select_without_key(const Tried& tried);
  std::size_t next_in_rotation();
  std::size_t less_busy_of_two() const;
  Lease try_lease(std::size_t member, Outcome outcome, Bound bound);
  Outcome first_outcome(std::size_t member, Position position) const;
  std::size_t note_key(const Key& key, std::uint64_t hash, const config::HotKeys& hot);
  void count_failure(const LocalBackend& backend, const std::function<std::string()>& describe);
  std::shared_ptr<LocalBackend> owner_of(const Key& key) const;
  void close_moved();

  std::shared_ptr<const PoolLink> link_;
  std::size_t worker_;
  PoolCounters& counters_;
  std::shared_ptr<const Snapshot> snapshot_;
  std::vector<std::shared_ptr<LocalBackend>> backends_;  // in the roster's order

  std::size_t rotation_ = 0;
  std::vector<std::int32_t> credits_;  // of smooth weighted round robin
  int retry_fifths_ = 50;

  std::unique_ptr<KeySketch> sketch_;
  net::Timer sketch_timer_;
  net::List<Pin, Pin> pins_;
  net::Timer pin_timer_{[this] { close_moved(); }};
};

}  // namespace ringway::upstream
