// Random pools with every combination of policies, through random failures, reloads and steps of the clock.
#include <list>
#include <random>

#include <doctest/doctest.h>

#include "upstream/rig.hpp"

namespace ringway::upstream {
namespace {

struct Waiter final : net::Task {
  void run() override { woken = true; }

  std::string key;
  std::optional<Ticket> ticket;
  bool woken = false;
};

class Model {
 public:
  explicit Model(unsigned seed) : random_(seed) {
    std::vector<std::string_view> names{"round_robin", "least_request"};
    for (const AlgorithmInfo* info : algorithms()) names.push_back(info->name);
    algorithm_ = names[seed % names.size()];
    reload();
  }

  void step() {
    const std::size_t draw = below(100);
    if (draw < 45) {
      request();
    } else if (draw < 70) {
      if (!leases_.empty())
        leases_.erase(leases_.begin() + static_cast<std::ptrdiff_t>(below(leases_.size())));
    } else if (draw < 78) {
      fail();
    } else if (draw < 81) {
      rig_.pool->drain(below(snapshot().statuses.size()), Duration(below(2) * 30'000), {});
    } else if (draw < 86) {
      rig_.pool->enable(below(snapshot().statuses.size()), {});
    } else if (draw < 89) {
      reload();
    } else {
      rig_.loop.advance(Duration(250 * (1 + below(16))));
    }
    serve_waiters();
  }

  void check_that_permits_return() {
    waiters_.clear();
    leases_.clear();
    const PoolStats& stats = *rig_.pool->link()->stats;
    CHECK(stats.in_flight == 0);
    CHECK(stats.line->length == 0);
    for (const auto& backend : ever_) {
      CHECK(backend->in_flight == 0);
      CHECK(backend->per_worker.sum(&BackendCounters::active) == 0);
    }
  }

  void check_that_shares_match_traffic() {
    constexpr int requests = 3000;
    rig_.loop.advance(1s);
    // CRC is linear, so nginx's further draws depend on the keys' lengths, which the pool cannot know.
    if (algorithm_ == "nginx_hash" && !(snapshot().all_usable && snapshot().plain)) return;
    std::map<std::string, double> served;
    for (int i = 0; i < requests; ++i) {
      if (const Lease lease = rig_.local.select({std::to_string(random_())}))
        served[lease->name()] += 1.0 / requests;
    }
    for (std::size_t i = 0; i < snapshot().statuses.size(); ++i) {
      INFO(name(i));
      CHECK(std::abs(rig_.pool->share(i) - served[name(i)]) < 0.05);
    }
  }

  const std::string& settings() const { return settings_; }

 private:
  std::size_t below(std::size_t bound) { return random_() % bound; }
  std::string maybe(std::size_t percent, const std::string& text) { return below(100) < percent ? text : ""; }
  const Snapshot& snapshot() const { return *rig_.pool->snapshot(); }
  const std::string& name(std::size_t member) const { return snapshot().roster->identities[member].name; }
  LocalPool& any_worker() { return below(2) == 0 ? rig_.local : rig_.other; }

  // Until the parser takes the combination.
  void reload() {
    const bool keyed = find_algorithm(algorithm_) != nullptr;
    while (true) {
      settings_ = fmt::format("algorithm: {}", algorithm_) + maybe(40, ", max_load: 1.25") +
                  maybe(50, ", slow_start: 40s") + maybe(40, ", queue: {timeout: 1h}") +
                  maybe(20, ", on_all_down: try_anyway") + maybe(20, ", ejection: {max_share: 100%}");
      if (keyed)
        settings_ += maybe(30, ", replicate: {copies: 2}") + maybe(25, ", failover: false") +
                     maybe(30, ", hot_keys: true");
      if (algorithm_.ends_with("maglev")) settings_ += ", table_size: 1009";
      std::string backends;
      const std::size_t capped = below(3) * 50;
      for (std::size_t i = 0, count = 2 + below(6); i < count; ++i) {
        backends += fmt::format("{{name: b{}, address: '127.0.0.1:{}'", i, below(10) == 0 ? 2 : 1);
        if (algorithm_ != "jump") backends += maybe(30, fmt::format(", weight: {}", below(4)));
        if (keyed) backends += maybe(20, fmt::format(", zone: z{}", i % 2));
        backends += maybe(10, ", backup: true") + maybe(10, ", down: true") +
                    maybe(capped, fmt::format(", max_requests: {}", 1 + below(3))) + "},";
      }
      try {
        rig_.configure(settings_, 0, backends);
      } catch (const Invalid&) {
        continue;
      }
      settings_ += " " + backends;
      for (const Roster::Member& member : snapshot().roster->members) ever_.insert(member.stats);
      return;
    }
  }

  std::size_t held_by(std::size_t member) const {
    const BackendStats* stats = snapshot().roster->members[member].stats.get();
    return static_cast<std::size_t>(
        std::ranges::count(leases_, stats, [](const Lease& lease) { return &lease->stats(); }));
  }

  bool has_room(std::size_t member) const {
    const std::uint32_t cap = snapshot().roster->members[member].max_requests;
    return cap == 0 || held_by(member) < cap;
  }

  // Where its writes go, read from the placements and not from the walk. Nothing where any backend will do.
  std::optional<std::vector<std::size_t>> copies_of(const std::string& key) const {
    const config::Pool& pool = snapshot().settings();
    if (!snapshot().placement || (pool.failover && !pool.replicate)) return std::nullopt;
    const std::size_t count = pool.replicate ? pool.replicate->copies : 1;
    if (!pool.failover) return snapshot().tables.whole->replicas(key, count);
    std::vector<std::size_t> copies = snapshot().placement->replicas(key, count);
    for (const std::size_t member : snapshot().tables.whole->replicas(key, 99)) {
      if (copies.size() < count && !snapshot().usable[member] &&
          snapshot().statuses[member].rank == Rank::ejected)
        copies.push_back(member);
    }
    return copies;
  }

  void check_refusal(const std::string& key) const {
    const auto copies = copies_of(key);
    for (std::size_t i = 0; i < snapshot().statuses.size(); ++i) {
      const Backend& identity = snapshot().roster->identities[i];
      const State state = snapshot().statuses[i].state;
      const bool can_wait = snapshot().settings().queue && rig_.local.refusal() == Refusal::busy;
      const bool could_answer =
          state == State::up || state == State::warming || (state == State::ejected && !can_wait);
      // A backup need not stand in for the busy.
      const bool is_asked =
          identity.weight > 0 && (!identity.backup || rig_.local.refusal() == Refusal::unavailable);
      INFO(key, " was refused by ", name(i));
      CHECK(!(could_answer && is_asked && has_room(i) && (!copies || std::ranges::count(*copies, i) > 0)));
    }
  }

  void request() {
    const std::string key = "key-" + std::to_string(below(50));
    LocalPool& worker = any_worker();
    Lease lease = worker.select({key});
    if (!lease) {
      REQUIRE(!rig_.local.select({key}));
      check_refusal(key);
      if (!worker.settings().queue) return;
      Waiter& waiter = waiters_.emplace_back();
      waiter.key = key;
      const net::Time now = net::now();
      REQUIRE(worker.queue().join(
          waiter.ticket.emplace(worker.queue(), Ticket::Terms{{waiter.key}, now, now + 24h}, waiter), 1000));
      return;
    }
    take(std::move(lease), key);
  }

  void take(Lease lease, const std::string& key) {
    const std::size_t member = rig_.pool->find(lease->name()).value_or(SIZE_MAX);
    REQUIRE(member != SIZE_MAX);
    CHECK(has_room(member));
    CHECK(snapshot().statuses[member].state != State::down);
    if (const auto copies = copies_of(key)) CHECK(std::ranges::count(*copies, member) == 1);
    leases_.push_back(std::move(lease));
  }

  void serve_waiters() {
    rig_.loop.run();
    std::erase_if(waiters_, [&](Waiter& waiter) {
      if (!waiter.woken) return false;
      leases_.push_back(std::move(waiter.ticket->redeem().at(0)));
      REQUIRE(leases_.back());
      return true;
    });
    for (const Waiter& waiter : waiters_) {
      INFO(waiter.key, " waits though there is room");
      REQUIRE(!rig_.local.select({waiter.key}));
    }
  }

  void fail() {
    if (leases_.empty()) return;
    const Lease& lease = leases_[below(leases_.size())];
    const http::Fault fault = below(2) == 0 ? http::Fault::refused : http::Fault::timeout;
    for (int i = 0; i < 5; ++i) rig_.local.report_failure(*lease.backend(), {fault}, Casualty{random_()});
    rig_.loop.advance(250ms);
  }

  std::mt19937_64 random_;
  std::string_view algorithm_;
  std::string settings_;
  Rig rig_;
  std::set<std::shared_ptr<BackendStats>> ever_;
  std::vector<Lease> leases_;
  std::list<Waiter> waiters_;
};

TEST_CASE("the policies hold together under any sequence of events") {
  for (unsigned seed = 0; seed < 180; ++seed) {
    Model model(seed);
    for (int step = 0; step < 150; ++step) {
      INFO("seed ", seed, ", step ", step, ": ", model.settings());
      model.step();
    }
    INFO("seed ", seed, ": ", model.settings());
    model.check_that_permits_return();
    model.check_that_shares_match_traffic();
  }
}

}  // namespace
}  // namespace ringway::upstream
