// One request sent to several of a key's backends. The best response so far is held, paused, until a
// quorum has answered; then it goes to the client, and the other replicas finish on their own.
#include <list>

#include <fmt/core.h>

#include "base/text.hpp"
#include "proxy/http/forwarder.hpp"
#include "proxy/http/replica.hpp"

namespace ringway::proxy {
namespace {

// How long the upload waits for a replica that lags, and a verdict for those that cannot change it.
constexpr Duration patience = 1s;

// Whole numbers compare by value and anything else as text. No version at all is the lowest.
bool is_older(std::string_view a, std::string_view b) {
  const auto digits = [](std::string_view text) {
    return text.substr(std::min(text.find_first_not_of('0'), text.size()));
  };
  if (a.empty() || b.empty() || !std::ranges::all_of(a, text::is_digit) ||
      !std::ranges::all_of(b, text::is_digit))
    return a < b;
  return std::pair(digits(a).size(), digits(a)) < std::pair(digits(b).size(), digits(b));
}

bool is_write(const config::Replicate& settings, const http::Head& request) {
  return std::ranges::count(settings.methods, request.method) > 0;
}

class Replication final : public Forwarder, private Session, private Replica::Owner {
 public:
  Replication(Listener& listener, Dispatch& dispatch, SendOptions options, Sessions& sessions,
              std::shared_ptr<upstream::LocalPool> pool, config::Replicate settings, bool is_write)
      : Session(sessions),
        listener_(&listener),
        dispatch_(dispatch),
        pool_(std::move(pool)),
        settings_(std::move(settings)),
        is_write_(is_write),
        quorum_(is_write ? settings_.write_quorum : settings_.read_quorum),
        head_(*options.head),
        request_(std::move(options)) {
    request_.options.head = &head_;
  }

  void start(std::vector<upstream::Lease> copies) {
    pool_->retry_budget().earn();
    for (upstream::Lease& lease : copies) {
      if (lease && (is_write_ || replicas_.size() < quorum_)) ask(std::move(lease));
    }
    if (is_write_) pool_->counters().replicas_failed.add(copies.size() - replicas_.size());
  }

 private:
  bool is_relaying(const Replica& replica) const {
    return decided_ && best_ == &replica && listener_ != nullptr;
  }

  void ask(upstream::Lease lease) {
    dispatch_.tried.add(lease->stats());
    ++dispatch_.attempts;
    replicas_.emplace_back(static_cast<Owner&>(*this), request_).attempt.start(std::move(lease));
  }

  // A read asks no more than it needs, so a failure is made up for from the rest of the set.
  void ask_another() {
    if (is_write_ || decided_ || listener_ == nullptr || replicas_.size() >= settings_.copies ||
        !request_.can_repeat(true))
      return;
    for (upstream::Lease& lease : pool_->select_replicas(dispatch_.key)) {
      if (!lease || dispatch_.tried.contains(lease->stats())) continue;
      pool_->retry_budget().charge();
      return ask(std::move(lease));
    }
  }

  void send_data(std::string_view bytes) override {
    request_.add_data(bytes, false);
    for (Replica& replica : replicas_) replica.send_data(bytes);
    if (congested() && !patience_timer_.armed()) patience_timer_.expire_in(patience);
  }

  void send_end(const http::Fields& trailers) override {
    request_.add_end(trailers);
    for (Replica& replica : replicas_) replica.attempt.send_end();
  }

  bool congested() const override { return std::ranges::any_of(replicas_, &Replica::lags); }

  void drop_laggards() {
    const auto keeps_up = [](const Replica& replica) { return replica.is_pending() && !replica.lags(); };
    // If the quorum needs one that has not answered, only its response timeout ends the wait.
    const bool can_spare = successes_ + std::ranges::count_if(replicas_, keeps_up) >= quorum_;
    for (Replica& replica : replicas_) {
      const bool is_streaming = decided_ && best_ == &replica && !replica.ended;
      if (!replica.lags() || is_streaming || !(replica.judged() || can_spare)) continue;
      pool_->counters().replicas_dropped.add();
      replica.stop();
      if (best_ == &replica && !replica.ended) forget_best();
    }
    if (congested()) patience_timer_.expire_in(patience);
    review();
  }

  // It may have been the newest, and those it beat are gone.
  void forget_best() {
    std::exchange(best_, nullptr)->held.reset();
    successes_ = is_write_ ? successes_ - 1 : 0;
    ask_another();
  }

  void set_paused(bool paused) override {
    if (decided_ && best_ != nullptr) best_->attempt.set_paused(paused);
  }

  const upstream::Lease& lease() const override {
    static const upstream::Lease none;
    return decided_ && best_ != nullptr ? best_->attempt.lease() : none;
  }

  void on_interim(http::Head& response) override {
    if (response.status == 100 && listener_ != nullptr && !decided_ && !std::exchange(continued_, true))
      listener_->on_response_head(response);
  }

  bool is_success(int status) const {
    if (!is_write_) return status < 500;
    const bool already_gone =
        (status == 404 || status == 410) && (head_.method == "DELETE" || head_.method == "PURGE");
    return status < 400 || already_gone;
  }

  bool beats_best(const http::Head& response) const {
    const auto version = [&](const http::Head& head) {
      return head.fields.find(settings_.version_header).value_or("");
    };
    if (!is_write_ && version(response) != version(best_->held->head))
      return is_older(version(best_->held->head), version(response));
    return response.status < 400 && best_->held->head.status >= 400;
  }

  void on_answer(Replica& replica, const http::Head& response) override {
    const bool open = !decided_ && listener_ != nullptr;
    if (!is_success(response.status)) {
      // The first with each 4xx is kept, in case the others agree.
      if (open && response.status < 500 && votes_for(response.status) == 1) {
        replica.hold(response);
      } else {
        replica.stop();
      }
      if (!open || replica.status >= 500) pool_->counters().replicas_failed.add();
      ask_another();
      return review();
    }
    ++successes_;
    if (!open) return;
    if (best_ == nullptr || beats_best(response)) {
      if (best_ != nullptr) best_->let_go();
      best_ = &replica;
      best_->hold(response);
    }
    if (successes_ < quorum_) return review();
    answer_with(*best_);
  }

  std::size_t votes_for(int status) const {
    return static_cast<std::size_t>(std::ranges::count(replicas_, status, &Replica::status));
  }

  // A refusal by a quorum is the client's to see, unless it would hide that another replica took the write.
  Replica* agreed_refusal() {
    if (decided_ || successes_ > 0) return nullptr;
    const auto found = std::ranges::find_if(replicas_, [&](const Replica& replica) {
      return replica.held && (replica.ended || replica.attempt.running()) &&
             votes_for(replica.status) >= quorum_ && !is_success(replica.status);
    });
    return found == replicas_.end() ? nullptr : &*found;
  }

  // Those that could no longer make a quorum get a moment to disagree, and no more.
  bool has_heard_enough() {
    const auto pending = static_cast<std::size_t>(std::ranges::count_if(replicas_, &Replica::is_pending));
    if (pending == 0 || pending >= quorum_) return pending == 0;
    last_call_ = std::min(last_call_, net::now() + patience);
    return !last_call_timer_.extend_to(last_call_);
  }

  void count_refusals_but(int status) const {
    for (const Replica& replica : replicas_) {
      if (replica.judged() && replica.status < 500 && replica.status != status && !is_success(replica.status))
        pool_->counters().replicas_failed.add();
    }
  }

  void answer_with(Replica& chosen) {
    decided_ = true;
    best_ = &chosen;
    dispatch_.connected = chosen.attempt.connected();
    count_refusals_but(chosen.status);
    const auto held = chosen.let_go();
    for (Replica& replica : replicas_) replica.let_go();
    listener_->on_response_head(held->head);
    held->body.for_each([&](std::string_view bytes) {
      if (listener_ != nullptr) listener_->on_response_data(bytes);
    });
    if (chosen.ended && listener_ != nullptr) listener_->on_response_end(held->trailers);
  }

  void on_data(const Replica& replica, std::string_view bytes) override {
    if (is_relaying(replica)) listener_->on_response_data(bytes);
  }

  void on_end(const Replica& replica, const http::Fields& trailers) override {
    if (is_relaying(replica)) listener_->on_response_end(trailers);
    review();
  }

  void on_caught_up() override { review(); }
  void on_silent() override { ask_another(); }

  void on_lost(Replica& replica, const http::Problem& problem) override {
    if (!replica.ended && best_ == &replica) {
      if (decided_) {
        if (listener_ != nullptr) listener_->on_backend_problem(problem);
      } else {
        forget_best();
      }
    } else if (!replica.judged()) {
      pool_->counters().replicas_failed.add();
      ask_another();
    }
    review();
  }

  void review() {
    if (finished_) return;
    for (Replica& replica : replicas_) {
      if (replica.ended && request_.complete()) replica.stop();
    }
    if (!congested()) patience_timer_.cancel();
    if (listener_ == nullptr) {
      if (std::ranges::none_of(replicas_, [](const Replica& replica) { return replica.attempt.running(); }))
        close();
    } else if (Replica* refusal = agreed_refusal(); refusal != nullptr && has_heard_enough()) {
      answer_with(*refusal);
    } else if (!decided_ && std::ranges::none_of(replicas_, &Replica::is_pending)) {
      count_refusals_but(0);
      give_up(fmt::format("{} of {} replicas succeeded, and the quorum is {}", successes_, replicas_.size(),
                          quorum_));
    } else if (!congested()) {
      listener_->on_backend_writable();
    }
  }

  void give_up(const std::string& detail) {
    listener_->on_backend_problem({502, "destination_unavailable", detail});
  }

  void dispose() override {
    listener_ = nullptr;
    // A write that has been cut short must not look whole to any replica.
    if (!request_.complete() || (!is_write_ && !decided_)) return close();
    if (best_ != nullptr && !best_->ended) best_->stop();
    for (Replica& replica : replicas_) {
      replica.let_go();
      if (replica.attempt.running() && !replica.ended && !replica.straggle())
        pool_->counters().replicas_dropped.add();
    }
    leftover_timer_.expire_in(leftover_time());
    review();
  }

  // An answer that nobody waits for is read to keep its connection, but it may be endless.
  Duration leftover_time() const { return is_write_ ? request_.options.response_timeout : patience; }

  void stop_leftovers() {
    for (Replica& replica : replicas_) {
      if (replica.judged() || !is_write_) replica.stop();
    }
    leftover_timer_.expire_in(leftover_time());
    review();
  }

  // A shutdown closes the client's session first, as it is the older, so there is no listener by then.
  void close() override {
    finished_ = true;
    leftover_timer_.cancel();
    last_call_timer_.cancel();
    patience_timer_.cancel();
    for (Replica& replica : replicas_) replica.stop();
    finish();
  }

  Listener* listener_;  // null once the client has what it needs
  Dispatch& dispatch_;  // valid as long as the listener
  std::shared_ptr<upstream::LocalPool> pool_;
  config::Replicate settings_;
  bool is_write_;
  std::size_t quorum_;
  http::Head head_;
  HeldRequest request_;
  std::list<Replica> replicas_;

  std::size_t successes_ = 0;
  Replica* best_ = nullptr;
  bool continued_ = false;
  bool decided_ = false;
  bool finished_ = false;
  net::Time last_call_ = net::Time::max();
  net::Timer last_call_timer_{[this] { review(); }};
  net::Timer patience_timer_{[this] { drop_laggards(); }};
  net::Timer leftover_timer_{[this] { stop_leftovers(); }};
};

}  // namespace

std::size_t quorum_for(const config::Pool& pool, const http::Head& request) {
  if (!pool.replicate || request.websocket) return 0;
  if (is_write(*pool.replicate, request)) return pool.replicate->write_quorum;
  const bool is_read = request.method == "GET" || request.method == "HEAD";
  return is_read && pool.replicate->read_quorum > 1 ? pool.replicate->read_quorum : 0;
}

net::Owned<Forwarder> start_replication(Forwarder::Listener& listener, Dispatch& dispatch,
                                        const SendOptions& options, Sessions& sessions,
                                        const std::shared_ptr<upstream::LocalPool>& pool,
                                        std::vector<upstream::Lease> copies) {
  const config::Replicate& settings = *pool->settings().replicate;
  auto* replication = new Replication(listener, dispatch, options, sessions, pool, settings,
                                      is_write(settings, *options.head));
  replication->start(std::move(copies));
  return net::Owned<Forwarder>(replication);
}

}  // namespace ringway::proxy
