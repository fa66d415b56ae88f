// Holds a request until the part of its body that gives its keys has come. The body itself is only read.
#include "proxy/http/stages/stages.hpp"
#include "route/body/body_keys.hpp"

namespace ringway::proxy::stages {
namespace {

// Most keys are in the first bytes, and are found however little room the large bodies have left.
constexpr std::size_t free_of_charge = 16 * config::kib;
constexpr Duration longest_wait_for_room = 20s;
// Or a few clients that barely send could hold all the room for ever.
constexpr Duration grace = 10s;
constexpr std::size_t least_bytes_a_second = 16 * config::kib;

class Reading final : public StageState {
 public:
  explicit Reading(Transaction& transaction)
      : transaction_(transaction),
        limits_(transaction.frontend->settings().limits),
        set_aside_(transaction.frontend->plan->stats->key_body_bytes),
        keys_(transaction.line().body_sources, transaction.request, limits_.key_body) {
    transaction.view.body = &keys_;
  }

  ~Reading() override {
    transaction_.view.body = nullptr;
    if (room_ > 0) set_aside_.fetch_sub(room_, std::memory_order_relaxed);
  }

  Verdict advance() {
    timer_.cancel();
    scan();
    if (!is_needed()) {
      if (keys_.has_found_any()) return conclude(BodyRead::found);
      return conclude(keys_.has_hit_limit() ? BodyRead::too_long : BodyRead::missing);
    }
    if (transaction_.request.length.value_or(0) > transaction_.body_limit())
      return transaction_.refuse(body_too_large);
    EarlyBody& body = transaction_.early_body();
    if (room_ == 0 && body.bytes.size() > free_of_charge && !take_room()) return wait_for_room();
    if (room_ > 0 && !timer_.extend_to(*since_ + grace + 1s * (seen_ / least_bytes_a_second)))
      return transaction_.refuse(http::bad_request("the body comes too slowly to be read for its key", 408));
    body.limit = room_ > 0 ? limits_.key_body : free_of_charge;
    return Verdict::read;
  }

 private:
  void scan() {
    if (!transaction_.early) return;
    std::size_t skip = std::exchange(seen_, transaction_.early->bytes.size());
    transaction_.early->bytes.for_each([&](std::string_view bytes) {
      if (skip < bytes.size()) keys_.feed(bytes.substr(skip));
      skip -= std::min(skip, bytes.size());
    });
    if (transaction_.early->has_ended) keys_.end();
  }

  bool is_needed() const {
    const auto needs_it = [&](const config::KeyRule& rule) {
      return keys_.is_needed_by(rule, transaction_.view);
    };
    if (std::ranges::any_of(transaction_.line().body_rules, needs_it)) return true;
    if (transaction_.line().splits_late) split_again(transaction_);
    return needs_it(transaction_.destination->key.rule());
  }

  // All at once, so that no two requests can each wait for what the other holds.
  bool take_room() {
    const std::size_t wanted =
        std::min<std::uint64_t>(transaction_.request.length.value_or(UINT64_MAX), limits_.key_body);
    for (std::size_t taken = set_aside_.load(std::memory_order_relaxed);
         taken + wanted <= limits_.key_body_total;) {
      if (!set_aside_.compare_exchange_weak(taken, taken + wanted, std::memory_order_relaxed)) continue;
      room_ = wanted;
      since_ = net::now();
      return true;
    }
    return false;
  }

  Verdict wait_for_room() {
    if (!since_) since_ = net::now();
    if (net::now() < *since_ + longest_wait_for_room) {
      timer_.expire_in(20ms);
      return Verdict::hold;
    }
    conclude(BodyRead::no_room);
    return transaction_.refuse(
        {503, "proxy_internal_error", "the bodies being read for their keys fill key_body_total"});
  }

  Verdict conclude(BodyRead result) {
    if (seen_ == 0 && result == BodyRead::missing) return Verdict::go_on;
    transaction_.results.body_key = &body_read_names[static_cast<std::size_t>(result)];
    transaction_.counters().bodies[static_cast<std::size_t>(result)].add();
    return Verdict::go_on;
  }

  Transaction& transaction_;
  const config::Listener::Limits& limits_;
  std::atomic<std::size_t>& set_aside_;
  route::BodyKeys keys_;
  std::size_t seen_ = 0;
  std::size_t room_ = 0;
  std::optional<net::Time> since_;  // it has waited for room, or has had it
  net::Timer timer_{[this] { transaction_.wake.run_this_turn(); }};
};

}  // namespace

Verdict read_body(Transaction& transaction) {
  if (!transaction.request.has_body) return Verdict::go_on;
  if (!transaction.body_keys) transaction.body_keys = std::make_unique<Reading>(transaction);
  return static_cast<Reading&>(*transaction.body_keys).advance();
}

}  // namespace ringway::proxy::stages
