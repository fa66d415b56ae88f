// What the workers count about a pool and its backends, each for itself and all together.
#pragma once

#include <atomic>
#include <memory>

#include "http/channel.hpp"
#include "telemetry/counters.hpp"
#include "upstream/health/failure_run.hpp"
#include "upstream/health/vigil.hpp"

namespace ringway::upstream {

/// Whether a key reached its owner, and why not.
enum class Outcome : std::uint8_t { owner, failover, overflow, hot, warming, no_key, previous };
inline constexpr std::array<std::string_view, 7> outcome_names{"owner",   "failover", "overflow", "hot",
                                                               "warming", "no_key",   "previous"};

enum class State : std::uint8_t { up, down, ejected, warming, draining, drained };
inline constexpr std::array<std::string_view, 6> state_names{"up",      "down",     "ejected",
                                                             "warming", "draining", "drained"};

constexpr std::string_view name_of(Outcome outcome) {
  return outcome_names[static_cast<std::size_t>(outcome)];
}

constexpr std::string_view name_of(State state) {
  return state_names[static_cast<std::size_t>(state)];
}

/// How a wait in the queue ended.
enum class Waited : std::uint8_t { served, timeout, full, left };
inline constexpr std::array<std::string_view, 4> waited_names{"served", "timeout", "full", "left"};

/// Why a read is copied, and what became of that.
enum class CopyKind : std::uint8_t { warm, standby };
inline constexpr std::array<std::string_view, 2> copy_kind_names{"warm", "standby"};
enum class Copied : std::uint8_t { done, failed, shed };
inline constexpr std::array<std::string_view, 3> copied_names{"done", "failed", "shed"};

/// What came of a fallback or a second delete.
enum class Asked : std::uint8_t { found, missing, failed };
inline constexpr std::array<std::string_view, 3> asked_names{"found", "missing", "failed"};

class Queue;
struct QueueLine;

/// The shared counts that one worker's requests at a backend are part of. Only that worker uses this.
struct Caps {
  bool shared = false;  // BackendStats::in_flight includes them
  std::uint32_t max_requests = 0;
  std::atomic<std::uint32_t>* pool_load = nullptr;
  Queue* queue = nullptr;
};

struct BackendCounters {
  telemetry::Counter active;
  telemetry::Counter selections;
  telemetry::Counter commands;  // of Redis and memcached
  Caps caps;
  Pulse pulse;
  telemetry::ResponseTally responses;
  std::array<telemetry::Counter, http::fault_count> errors;
};

/// A backend for as long as its name stays in the pool, through reloads and changes of address.
struct BackendStats {
  BackendStats(std::string name, std::size_t workers) : name(std::move(name)), per_worker(workers) {}

  std::uint64_t active() const { return per_worker.sum(&BackendCounters::active); }

  const std::string name;
  telemetry::PerWorker<BackendCounters> per_worker;
  // In a row, over all workers. Written only while a backend is failing.
  alignas(net::cache_line) std::atomic<std::uint32_t> failures = 0;  // to connect, and listed statuses
  FailureRun breaks;                                                 // resets and timeouts
  /// Over all workers. Touched only under max_load or max_requests, and by the queue.
  alignas(net::cache_line) std::atomic<std::uint32_t> in_flight = 0;
  std::atomic<std::uint32_t> copies = 0;  // under way, for `moves`
};

struct MoveCounters {
  std::array<std::array<telemetry::Counter, copied_names.size()>, copy_kind_names.size()> copies;
  std::array<telemetry::Counter, asked_names.size()> fallbacks;
  std::array<telemetry::Counter, asked_names.size()> deletes;
  telemetry::Counter headers;
  telemetry::Counter writes_noted;
  telemetry::Counter writes_unnoted;  // for want of room
};

struct PoolCounters {
  std::array<telemetry::Counter, outcome_names.size()> selections;
  telemetry::Counter retries;
  telemetry::Counter retries_denied;
  telemetry::Counter hedges;
  telemetry::Counter hedges_won;
  telemetry::Counter replicas_failed;
  telemetry::Counter replicas_dropped;
  MoveCounters moves;
  std::array<telemetry::Counter, waited_names.size()> waits;
  telemetry::Histogram wait_durations;
  telemetry::Results results;
  telemetry::Histogram durations;
  telemetry::ResponseTally responses;  // those that no backend was chosen for
};

struct PoolStats {
  PoolStats(std::size_t workers, std::shared_ptr<QueueLine> waiting)
      : per_worker(workers), line(std::move(waiting)) {}

  telemetry::PerWorker<PoolCounters> per_worker;
  const std::shared_ptr<QueueLine> line;
  /// Touched only under max_load.
  alignas(net::cache_line) std::atomic<std::uint32_t> in_flight = 0;
  std::atomic<std::uint32_t> copies = 0;  // under way, for `moves`
};

}  // namespace ringway::upstream
