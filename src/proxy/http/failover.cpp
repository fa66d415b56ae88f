// Retries and hedges follow the key's order, so each lands where the key will live once the checks catch up.
#include "net/loop/callback.hpp"
#include "proxy/http/forwarder.hpp"

namespace ringway::proxy {
namespace {

// What a further attempt costs.
enum class Price : std::uint8_t {
  unseen,  // no backend has worked on the request, so trying again adds no load
  broken,  // the work is lost with its connection, and perhaps with its backend
  extra,   // it adds load to a pool that is already slow or failing
};

class Failover final : public Forwarder, public net::Pooled<Failover>, private net::Retirable {
 public:
  Failover(Forwarder::Listener& listener, Dispatch& dispatch, SendOptions options)
      : listener_(listener), dispatch_(dispatch), request_(std::move(options)) {}

  void start(upstream::Lease first) {
    budget().earn();
    has_credit_ = budget().has_one();
    attempt().start(std::move(first));
    const auto& hedge = pool().settings().hedge;
    if (!hedge || !may_hedge()) return;
    hedge_ = std::make_unique<Hedge>(*this);
    hedge_->timer.expire_in(hedge->after);
  }

 private:
  struct Leg final : Attempt::Observer {
    explicit Leg(Failover& owner) : owner(owner), attempt(owner.request_, *this) {}

    void on_head(http::Head& response) override { owner.on_head(*this, response); }
    void on_data(std::string_view bytes) override { owner.listener_.on_response_data(bytes); }
    void on_spliced(std::size_t count) override { owner.listener_.on_response_progress(count); }
    void on_end(const http::Fields& trailers) override { owner.listener_.on_response_end(trailers); }
    void on_writable() override { owner.listener_.on_backend_writable(); }
    void on_failure(const http::Failure& failure) override { owner.on_failure(*this, failure); }
    void on_silent() override { owner.on_silent(*this); }

    Failover& owner;
    Attempt attempt;
  };

  struct Hedge {
    explicit Hedge(Failover& owner) : leg(owner), timer([&owner] { owner.hedge(); }) {}

    Leg leg;
    net::Timer timer;
  };

  void send_data(std::string_view bytes) override {
    request_.add_data(bytes, attempt().may_be_refused());
    attempt().send_data(bytes);
  }

  void send_end(const http::Fields& trailers) override {
    request_.add_end(trailers);
    attempt().send_end();
  }

  void set_paused(bool paused) override { attempt().set_paused(paused); }
  bool congested() const override { return dispatch_.is_waiting() || attempt().congested(); }
  void splice_body_to(http::Channel& client) override { attempt().splice_body_to(client); }
  net::StreamPtr take_stream() override { return attempt().take_stream(); }
  const upstream::Lease& lease() const override { return attempt().lease(); }
  bool was_sent() const override { return sent_ || attempt().connected(); }
  void release_backend() override { attempt().stop(); }

  void dispose() override {
    wake_.cancel_run();
    first_.attempt.stop();
    if (hedge_) {
      hedge_->timer.cancel();
      hedge_->leg.attempt.stop();
    }
    retire();
  }

  void on_head(Leg& leg, http::Head& response) {
    if (response.is_interim()) {
      if (rival_of(leg) == nullptr) listener_.on_response_head(response);
      return;
    }
    const bool unwanted = pool().settings().retry.statuses.contains(response.status);
    // A quick error must not beat a slow answer, and nor must a stranger's "not found".
    const auto& moves = pool().settings().moves;
    const bool is_poor =
        unwanted || response.status >= 500 || (moves && moves->fallback.contains(response.status));
    if (is_poor && give_way(leg)) return;
    if (Leg* rival = rival_of(leg)) rival->attempt.stop();
    current_ = &leg;
    dispatch_.connected = attempt().connected();
    if (unwanted && request_.can_repeat(true) && try_next(Price::extra)) return;
    if (hedge_) hedge_->timer.cancel();
    if (current_ != &first_) pool().counters().hedges_won.add();
    request_.forget_body();
    listener_.on_response_head(response);
  }

  void on_failure(Leg& leg, const http::Failure& failure) {
    if (give_way(leg) || retry_after(failure)) return;
    // The checks are about to say that this shard is down.
    const bool lost_owner = !pool().settings().failover && !dispatch_.key.text.empty() &&
                            failure.fault <= http::Fault::unreachable;
    const bool gave_up_waiting = dispatch_.has_waited() && !failure.sent;
    http::Problem problem = lost_owner || gave_up_waiting ? dispatch_.problem() : http::problem_of(failure);
    if (failure.fault <= http::Fault::certificate)
      problem.status = pool().settings().connect_error_status.value_or(problem.status);
    listener_.on_backend_problem(problem);
  }

  void on_silent(Leg& leg) {
    if (give_way(leg) || !request_.can_repeat(true) || try_next(Price::broken, false)) return;
    // The others are full. Staying would leave it behind everybody in the queue.
    if (!dispatch_.found_all_busy() || !can_afford(Price::broken) || !pool().settings().queue) return;
    sent_ = true;
    if (!wait()) return;
    attempt().stop();
    pay(Price::broken);
  }

  bool retry_after(const http::Failure& failure) {
    if (failure.fault == http::Fault::timeout)
      return pool().settings().retry.on_timeout && request_.can_repeat(true) && try_next(Price::extra);
    // The next backend would most likely give the same answer.
    if (failure.fault == http::Fault::head_too_large) return false;
    // Once one backend may have acted on it, that stays so whatever happens at the next.
    sent_ = sent_ || failure.sent;
    const Price price = failure.sent ? Price::broken : Price::unseen;
    if (!request_.can_repeat(sent_) || !can_afford(price)) return false;
    if (!start_next(attempt(), true) && !wait()) return false;
    pay(price);
    return true;
  }

  bool try_next(Price price, bool last_resorts = true) {
    if (!can_afford(price) || !start_next(attempt(), last_resorts)) return false;
    pay(price);
    return true;
  }

  bool start_next(Attempt& next, bool last_resorts) {
    upstream::Lease lease = dispatch_.next_backend(last_resorts);
    if (!lease) return false;
    next.start(std::move(lease));
    return true;
  }

  bool wait() {
    if (!dispatch_.wait(wake_, !sent_)) return false;
    listener_.on_queued(true);
    return true;
  }

  void on_wake() {
    listener_.on_queued(false);
    if (start_next(attempt(), true)) {
      if (!congested()) listener_.on_backend_writable();
    } else if (!wait()) {
      listener_.on_backend_problem(dispatch_.problem());
    }
  }

  // When a backend dies, all that it held breaks at once. Each of those may take one retry on credit.
  bool can_afford(Price price) {
    if (price == Price::unseen || budget().has_one() || (price == Price::broken && has_credit_)) return true;
    if (dispatch_.tried.size() < pool().settings().retry.attempts) pool().counters().retries_denied.add();
    return false;
  }

  void pay(Price price) {
    if (price == Price::unseen) return budget().charge();
    budget().spend();
    has_credit_ = false;
    sent_ = true;
  }

  // A session's state is at its own backend, and so is a login.
  bool may_hedge() const {
    const http::Head& head = *request_.options.head;
    if (dispatch_.key.pin != 0) return false;
    return (head.method == "GET" || head.method == "HEAD") && !head.has_body && head.upgrade.empty();
  }

  void hedge() {
    if (!attempt().running()) return;
    if (!budget().has_spare()) return pool().counters().retries_denied.add();
    if (!start_next(hedge_->leg.attempt, false)) return;
    budget().spend();
    pool().counters().hedges.add();
  }

  Leg* rival_of(const Leg& leg) {
    if (!hedge_) return nullptr;
    Leg& other = &leg == &first_ ? hedge_->leg : first_;
    return other.attempt.running() ? &other : nullptr;
  }

  // Leaves the request to the other leg, if there is one.
  bool give_way(Leg& leg) {
    Leg* rival = rival_of(leg);
    if (rival == nullptr) return false;
    leg.attempt.stop();
    current_ = rival;
    sent_ = true;
    return true;
  }

  Attempt& attempt() const { return current_->attempt; }
  upstream::LocalPool& pool() const { return *request_.options.pool; }
  upstream::RetryBudget& budget() const { return pool().retry_budget(); }

  Forwarder::Listener& listener_;
  Dispatch& dispatch_;
  HeldRequest request_;
  Leg first_{*this};
  std::unique_ptr<Hedge> hedge_;
  Leg* current_ = &first_;
  net::Callback<Failover, &Failover::on_wake> wake_{*this};
  bool sent_ = false;
  bool has_credit_ = false;  // it began while the budget held a retry
};

}  // namespace

net::Owned<Forwarder> start_failover(Forwarder::Listener& listener, Dispatch& dispatch, SendOptions options,
                                     upstream::Lease first) {
  auto* failover = new Failover(listener, dispatch, std::move(options));
  failover->start(std::move(first));
  return net::Owned<Forwarder>(failover);
}

}  // namespace ringway::proxy
