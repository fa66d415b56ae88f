#include "upstream/local_backend.hpp"

#include "upstream/select/queue.hpp"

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

std::shared_ptr<http::ClientPool> LocalBackend::connections(config::HttpVersion version,
                                                            const std::string& server_name) {
  constexpr std::size_t most_names = 256;  // clients choose them
  const auto found = std::ranges::find_if(named_, [&](const Named& named) {
    return named.version == version && named.server_name == server_name;
  });
  if (found != named_.end()) {
    named_.splice(named_.begin(), named_, found);
  } else {
    named_.push_front(
        {version, server_name, make_client_pool(with_server_name(endpoint_, server_name), version)});
    if (named_.size() > most_names) named_.pop_back();
  }
  return named_.front().connections;
}

void LocalBackend::tell_waiters_of_silence() {
  net::List<Waiter, Waiter> untold;
  untold.swap(waiters_);
  while (!untold.empty()) {
    Waiter& waiter = untold.front();
    waiters_.splice(waiters_.end(), untold, untold.begin());
    waiter.on_silent();
  }
}

Lease::Lease(std::shared_ptr<LocalBackend> backend, Outcome outcome)
    : backend_(std::move(backend)), outcome_(outcome), counting_(true) {
  BackendCounters& counters = backend_->counters();
  counters.active.add();
  if (counters.caps.pool_load != nullptr) counters.caps.pool_load->fetch_add(1, std::memory_order_relaxed);
}

Lease& Lease::operator=(Lease&& other) noexcept {
  end();
  backend_ = std::move(other.backend_);
  outcome_ = other.outcome_;
  counting_ = other.counting_;
  return *this;
}

void Lease::end() {
  if (!backend_ || !std::exchange(counting_, false)) return;
  BackendCounters& counters = backend_->counters();
  counters.active.subtract();
  const Caps& caps = counters.caps;
  if (!caps.shared) return;
  if (caps.pool_load != nullptr) caps.pool_load->fetch_sub(1, std::memory_order_relaxed);
  const std::uint32_t held = backend_->stats().in_flight--;
  if (caps.max_requests != 0 && held >= caps.max_requests && caps.queue->has_waiters())
    caps.queue->on_opening({backend_->stats_, caps.max_requests});
}

}  // namespace ringway::upstream
