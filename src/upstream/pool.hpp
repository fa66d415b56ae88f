// A pool on the control thread: who its members are and how they stand. Each change rebuilds its
// snapshot and publishes it whole.
#pragma once

#include <map>
#include <memory>

#include "upstream/discovery/discovery.hpp"
#include "upstream/events.hpp"
#include "upstream/health/condition.hpp"
#include "upstream/health/monitor.hpp"
#include "upstream/local_pool.hpp"

namespace ringway::upstream {

/// A pool's settings with the files that they name loaded, so that applying them cannot fail.
struct PoolPlan {
  /// Throws Invalid.
  explicit PoolPlan(config::Pool pool);

  std::shared_ptr<const config::Pool> settings;
  std::shared_ptr<const net::TlsClientContext> tls;
  std::shared_ptr<const net::TlsClientContext> check_tls;
};

class History;

class Pool : public std::enable_shared_from_this<Pool> {
 public:
  /// What pools need from the process.
  class Host {
   public:
    /// Hands the snapshot to every worker, and calls `applied` once they all have it.
    virtual void publish(const Pool& pool, std::function<void()> applied) = 0;
    /// A pool got its first snapshot, or finished its first checks.
    virtual void on_progress() = 0;

    std::size_t workers = 1;
    Directory directory;
    EventLog events;
    std::map<std::string, std::weak_ptr<Pool>, std::less<>> by_name;
    std::map<std::string, std::weak_ptr<Pool>> successors;  // those that have had a `previous`

   protected:
    ~Host() = default;
  };

  /// What belongs to a backend's name, whatever its address.
  struct Standing {
    std::shared_ptr<BackendStats> stats;
    bool drained = false;
    bool withdrawn = false;  // drained, and every worker knows
    bool has_been_up = false;
    Ramp ramp = {};
    std::string why_up = {};
    std::uint64_t checks_passed = 0;
    std::uint64_t checks_failed = 0;
    Vigil vigil = {};
  };

  struct Rebuilds {
    telemetry::Histogram durations;
    std::uint64_t count = 0;
    double last_moved = 0;
  };

  static std::shared_ptr<Pool> create(Host& host, const std::string& name);
  ~Pool();

  /// What only shows with the members that DNS has given, such as a table that is too small for them.
  std::vector<Problem> problems_with(const PoolPlan& plan) const;
  /// The old members serve on until the new ones are resolved and have had their first checks.
  void configure(PoolPlan plan);

  /// Null until names have had their first answers.
  const std::shared_ptr<const Snapshot>& snapshot() const { return snapshot_; }
  bool is_serving() const { return snapshot_ && snapshot_->has_usable_backend(); }
  bool first_checks_done() const;
  /// Whether the members of an older configuration still serve, for want of new ones.
  bool is_pending() const { return current_.roster && current_.roster->settings != plan_->settings; }
  const std::shared_ptr<const PoolLink>& link() const { return link_; }
  const Rebuilds& rebuilds() const { return rebuilds_; }
  std::uint64_t ejections() const { return ejections_; }
  const Discovery& discovery() const { return *discovery_; }
  const HotKeyTracker& hot_keys() const { return hot_keys_; }

  /// By index in the snapshot.
  const Standing& standing(std::size_t member) const;
  State state(std::size_t member) const;
  /// Of the keys, now.
  double share(std::size_t member) const;
  std::optional<std::size_t> find(std::string_view backend) const;

  /// Without `over`, at once, or in the time of `moves.warm`.
  void drain(std::size_t member, std::optional<Duration> over, std::function<void()> applied);
  void enable(std::size_t member, std::function<void()> applied);

 private:
  struct Member;
  struct Lineup {
    std::shared_ptr<const Roster> roster;
    std::vector<std::shared_ptr<Member>> members;
    std::map<std::string_view, std::size_t> by_name;
  };

  explicit Pool(Host& host);

  void stage(const std::optional<Lineup>& superseded);
  std::shared_ptr<Member> member_for(const Discovered& found, const std::optional<Lineup>& superseded);
  void commit_if_checked();
  void start_ramps(const Lineup& previous, bool was_serving);
  void welcome(Standing& standing, std::string why) const;
  void on_report(Member& member, HealthMonitor::Report report);

  void on_complaint(const Complaint& complaint);
  void look_for_silence();
  void inquire(std::size_t suspect, const std::string& reason);
  void on_probe(Member& member, Evidence evidence, const std::string& reason);
  void pardon_changed(const Lineup& previous);
  void weigh(Member& member, Evidence evidence, const std::string& reason = {});
  std::optional<std::size_t> index_of(const Member& member) const;
  bool is_in_service(std::size_t member) const;
  std::vector<std::size_t> peers_of(std::size_t member) const;
  bool may_eject(const Member& member) const;

  bool moves_pace_changes() const;
  void leave_ramps_to_move();
  void keep_departed(const Lineup& previous);
  std::vector<std::shared_ptr<const Snapshot>> stated_snapshots() const;
  void add_past(Snapshot& next, const Snapshot* before);
  void tell_successors(const Snapshot* before);

  void on_keys(const KeySample& sample);
  void decide_hot_keys();
  void rebuild_soon();
  void rebuild(std::function<void()> applied = {});
  void account_for_rebuild(const Snapshot* before, net::Time started);
  Snapshot::Tables tables_for(const std::vector<Snapshot::Status>& statuses) const;
  Snapshot::Status status_of(const Member& member) const;

  Host& host_;
  std::shared_ptr<const PoolLink> link_;
  std::optional<PoolPlan> plan_;
  std::unique_ptr<Discovery> discovery_;
  Lineup current_;
  std::optional<Lineup> staged_;
  std::shared_ptr<const Snapshot> snapshot_;
  std::unique_ptr<History> history_;
  std::optional<Duration> move_pace_;  // for the change that is about to be built
  HotKeyTracker hot_keys_;
  Pace pace_;
  std::uint64_t ejections_ = 0;
  Rebuilds rebuilds_;
  // Shares during a ramp take a while to work out, and are asked for one at a time.
  mutable std::vector<double> shares_;
  mutable net::Time shares_until_;
  net::Time next_rebuild_;
  net::Timer review_timer_;
  net::Timer rebuild_timer_{[this] { rebuild(); }};
  net::Timer ramp_timer_{[this] { rebuild(); }};
  net::Timer silence_timer_{[this] { look_for_silence(); }};
  net::Timer hot_key_timer_{[this] { decide_hot_keys(); }};
};

using Pools = std::map<std::string, std::shared_ptr<Pool>, std::less<>>;

}  // namespace ringway::upstream
