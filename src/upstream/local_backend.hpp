// A backend as one worker uses it: its kept connections, and the requests that it holds.
#pragma once

#include <array>
#include <memory>

#include "upstream/select/snapshot.hpp"

namespace ringway::upstream {

class LocalBackend {
 public:
  LocalBackend(const Roster::Member& member, std::size_t worker);

  const std::string& name() const { return stats_->name; }
  BackendStats& stats() const { return *stats_; }
  BackendCounters& counters() const { return counters_; }
  const std::shared_ptr<const Endpoint>& endpoint() const { return endpoint_; }

  /// The connections that all clients share.
  http::ClientPool& connections(config::HttpVersion version);
  /// For TCP.
  net::StreamPtr dial(Duration timeout, std::string_view preamble);

  /// False once it is down, ejected or out of the pool. A drained backend may keep what it has.
  bool alive = true;

 private:
  std::shared_ptr<BackendStats> stats_;
  BackendCounters& counters_;
  std::shared_ptr<const Endpoint> endpoint_;
  std::array<std::unique_ptr<http::ClientPool>, 2> connections_;
  std::optional<Dialer> dialer_;
};

/// One request, connection or flow that counts against a backend. Empty if none could be had.
class Lease {
 public:
  Lease() = default;
  /// The shared counts have been raised already, or are null where they are not kept.
  Lease(std::shared_ptr<LocalBackend> backend, Outcome outcome, std::atomic<std::uint32_t>* backend_load,
        std::atomic<std::uint32_t>* pool_load);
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
  std::atomic<std::uint32_t>* backend_load_ = nullptr;
  std::atomic<std::uint32_t>* pool_load_ = nullptr;
  Outcome outcome_ = Outcome::owner;
  bool counting_ = false;
};

}  // namespace ringway::upstream
