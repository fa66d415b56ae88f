#include "upstream/local_backend.hpp"

namespace ringway::upstream {

LocalBackend::LocalBackend(const Roster::Member& member, std::size_t worker)
    : stats_(member.stats), counters_(stats_->per_worker[worker]), endpoint_(member.endpoint) {}

http::ClientPool& LocalBackend::connections(config::HttpVersion version) {
  auto& pool = connections_[static_cast<std::size_t>(version)];
  if (!pool) pool = make_client_pool(endpoint_, version);
  return *pool;
}

net::StreamPtr LocalBackend::dial(Duration timeout, std::string_view preamble) {
  if (!dialer_) dialer_.emplace(endpoint_, "");
  return dialer_->dial(timeout, preamble);
}

Lease::Lease(std::shared_ptr<LocalBackend> backend, Outcome outcome, std::atomic<std::uint32_t>* backend_load,
             std::atomic<std::uint32_t>* pool_load)
    : backend_(std::move(backend)),
      backend_load_(backend_load),
      pool_load_(pool_load),
      outcome_(outcome),
      counting_(true) {
  backend_->counters().active.add();
}

Lease& Lease::operator=(Lease&& other) noexcept {
  end();
  backend_ = std::move(other.backend_);
  backend_load_ = other.backend_load_;
  pool_load_ = other.pool_load_;
  outcome_ = other.outcome_;
  counting_ = other.counting_;
  return *this;
}

void Lease::end() {
  if (!backend_ || !std::exchange(counting_, false)) return;
  backend_->counters().active.subtract();
  if (backend_load_ != nullptr) backend_load_->fetch_sub(1, std::memory_order_relaxed);
  if (pool_load_ != nullptr) pool_load_->fetch_sub(1, std::memory_order_relaxed);
}

}  // namespace ringway::upstream
