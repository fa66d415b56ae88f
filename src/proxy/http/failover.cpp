// Retries follow the key's order, so each lands where the key will live once the checks catch up.
#include "proxy/http/forwarder.hpp"

namespace ringway::proxy {
namespace {

class Failover final : public Forwarder,
                       public net::Pooled<Failover>,
                       private http::Channel::Listener,
                       private net::Retirable {
 public:
  Failover(Forwarder::Listener& listener, Dispatch& dispatch, SendOptions options)
      : listener_(listener), dispatch_(dispatch), request_(std::move(options)) {}

 private:
  void start() override {
    pool().earn_retry();
    if (!try_next()) listener_.on_backend_problem(unavailable(pool()));
  }

  void send_data(std::string_view bytes) override {
    request_.add_data(bytes, attempt_.connected().has_value());
    attempt_.send_data(bytes);
  }

  void send_end(const http::Fields& trailers) override {
    request_.add_end(trailers);
    attempt_.send_end(trailers);
  }

  void set_paused(bool paused) override { attempt_.set_paused(paused); }
  bool congested() const override { return attempt_.congested(); }
  void splice_body_to(http::Channel& client) override { attempt_.splice_body_to(client); }
  net::StreamPtr take_stream() override { return attempt_.take_stream(); }
  const upstream::Lease& lease() const override { return attempt_.lease(); }

  void dispose() override {
    attempt_.stop();
    retire();
  }

  void on_head(http::Head& response) override {
    dispatch_.connected = attempt_.connected();
    if (!response.is_interim()) {
      if (pool().settings().retry.statuses.contains(response.status) && try_next_within_budget()) return;
      request_.forget_body();
    }
    listener_.on_response_head(response);
  }

  void on_data(std::string_view bytes) override { listener_.on_response_data(bytes); }
  void on_spliced(std::size_t count) override { listener_.on_response_progress(count); }
  void on_end(const http::Fields& trailers) override { listener_.on_response_end(trailers); }
  void on_writable() override { listener_.on_backend_writable(); }

  void on_failure(const http::Failure& failure) override {
    if (!retry_after(failure)) listener_.on_backend_problem(http::problem_of(failure));
  }

  bool retry_after(const http::Failure& failure) {
    if (failure.fault == http::Fault::timeout)
      return pool().settings().retry.on_timeout && try_next_within_budget();
    // The next backend would most likely give the same answer.
    if (failure.fault == http::Fault::head_too_large) return false;
    // Once one backend may have acted on it, that stays so whatever happens at the next.
    sent_ = sent_ || failure.sent;
    return request_.can_repeat(sent_) && try_next();
  }

  // These retries add load to a pool that is already slow or failing.
  bool try_next_within_budget() {
    if (!request_.can_repeat(true) || dispatch_.tried.size() >= pool().settings().retry.attempts)
      return false;
    if (!pool().can_afford_retry()) {
      pool().counters().retries_denied.add();
      return false;
    }
    if (!try_next()) return false;
    pool().spend_retry();
    return true;
  }

  bool try_next() {
    upstream::Lease lease = dispatch_.next_backend();
    if (!lease) return false;
    attempt_.start(std::move(lease));
    return true;
  }

  upstream::LocalPool& pool() const { return *request_.options.pool; }

  Forwarder::Listener& listener_;
  Dispatch& dispatch_;
  HeldRequest request_;
  Attempt attempt_{request_, *this};
  bool sent_ = false;
};

}  // namespace

net::Owned<Forwarder> make_failover(Forwarder::Listener& listener, Dispatch& dispatch, SendOptions options) {
  return net::Owned<Forwarder>(new Failover(listener, dispatch, std::move(options)));
}

}  // namespace ringway::proxy
