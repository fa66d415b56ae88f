// What the control thread publishes about a pool, and the counters that all threads share.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "ringway/placement.hpp"
#include "telemetry/counters.hpp"
#include "upstream/endpoint.hpp"
#include "upstream/select/ramp.hpp"

namespace ringway::upstream {

/// Whether a key reached its owner, and why not.
enum class Outcome : std::uint8_t { owner, failover, overflow, hot, warming, no_key };
inline constexpr std::array<std::string_view, 6> outcome_names{"owner", "failover", "overflow",
                                                               "hot",   "warming",  "no_key"};

enum class State : std::uint8_t { up, down, ejected, warming, draining, drained };
inline constexpr std::array<std::string_view, 6> state_names{"up",      "down",     "ejected",
                                                             "warming", "draining", "drained"};

constexpr std::string_view name_of(Outcome outcome) {
  return outcome_names[static_cast<std::size_t>(outcome)];
}

constexpr std::string_view name_of(State state) {
  return state_names[static_cast<std::size_t>(state)];
}

struct BackendCounters {
  telemetry::Counter active;
  telemetry::Counter selections;
  telemetry::ResponseTally responses;
  std::array<telemetry::Counter, http::fault_count> errors;
};

/// A backend for as long as its name stays in the pool, through reloads and changes of address.
struct BackendStats {
  BackendStats(std::string name, std::size_t workers) : name(std::move(name)), per_worker(workers) {}

  const std::string name;
  telemetry::PerWorker<BackendCounters> per_worker;
  /// Consecutive, over all workers. Written only while a backend is failing.
  alignas(net::cache_line) std::atomic<std::uint32_t> failures = 0;
  /// Over all workers. Touched only under max_load or max_requests.
  alignas(net::cache_line) std::atomic<std::uint32_t> in_flight = 0;
};

struct PoolCounters {
  std::array<telemetry::Counter, outcome_names.size()> selections;
  telemetry::Counter retries;
  telemetry::Counter retries_denied;
  telemetry::Counter replicas_failed;
  telemetry::Counter replicas_dropped;
  telemetry::Histogram durations;
  telemetry::ResponseTally responses;  // those that no backend was chosen for
};

struct PoolStats {
  explicit PoolStats(std::size_t workers) : per_worker(workers) {}

  telemetry::PerWorker<PoolCounters> per_worker;
  /// Touched only under max_load.
  alignas(net::cache_line) std::atomic<std::uint32_t> in_flight = 0;
};

/// A pool's settings and members, which a change of health leaves alone.
struct Roster {
  struct Member {
    std::shared_ptr<BackendStats> stats;
    std::shared_ptr<const Endpoint> endpoint;
    std::uint32_t max_requests = 0;
  };

  std::shared_ptr<const config::Pool> settings;
  std::vector<Backend> identities;
  std::vector<Member> members;  // in the same order
};

/// A backend's claim to one key while its keys are on the move, the strongest first.
enum class Claim : std::uint8_t {
  holds,
  warming,  // not this key's yet, but still ahead of a backup
  leaving,  // no longer this key's, and so the last resort
};

struct Snapshot {
  struct Status {
    State state = State::up;  // never `drained`, which depends on what is in flight
    std::string reason = {};
    bool healthy = true;
    Ramp ramp = {};
    double share = 0;         // of the keys
    double weight_share = 0;  // of the weight in service

    Claim claim(std::uint64_t key_hash) const {
      if (ramp.admits(key_hash, net::now())) return Claim::holds;
      return state == State::draining ? Claim::leaving : Claim::warming;
    }
  };

  /// `base` is a placement of the roster, or nothing for an algorithm without keys. Its tables are shared.
  Snapshot(std::shared_ptr<const Roster> members, const std::optional<Placement>& base,
           std::vector<Status> states, std::vector<bool> takes_traffic);

  bool has_usable_backend() const { return !serving.empty(); }

  /// The key's order in the live pool, as far as `count` backends. Its owner comes first.
  std::vector<std::size_t> order(Position position, std::uint64_t key_hash, std::size_t count) const;

  std::shared_ptr<const Roster> roster;
  std::optional<Placement> placement;
  std::vector<Status> statuses;
  std::vector<bool> usable;
  std::vector<std::uint64_t> hot_keys;  // their hashes, sorted
  std::uint64_t fingerprint = 0;        // 48 bits, which a Prometheus sample holds exactly
  bool ramping = false;                 // some member's keys are on the move, or were when this was built
  bool all_usable = true;

  // For traffic without a key.
  std::vector<std::uint16_t> serving;      // the members that hold weight now
  std::vector<std::uint32_t> weight_ends;  // their running total
  std::vector<std::uint16_t> reserves;     // the backups that are up while others serve
};

/// The fraction of keys that change owner.
double moved_between(const Snapshot& before, const Snapshot& after);

}  // namespace ringway::upstream
