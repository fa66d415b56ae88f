// A safe request for a key that has moved, or one that is drawn for the standby. An answer with one of the
// `fallback` statuses is held while the key's other owners are asked, and stands if none has a better one.
#include <algorithm>

#include "proxy/http/moves/copy.hpp"
#include "proxy/http/moves/detour.hpp"
#include "proxy/http/moves/escort.hpp"

namespace ringway::proxy::moves {
namespace {

using upstream::Asked;
using upstream::MemberIndex;

class Read final : public Escort, private Detour::Owner {
 public:
  Read(Outset& outset, bool for_standby)
      : Escort(outset), request_(outset.options), for_standby_(for_standby) {
    forward(outset);
  }

 private:
  enum class Phase : std::uint8_t {
    direct,    // the forwarder's answer goes to the client as it comes
    seeking,   // it is held
    replayed,  // it goes to the client after all
    detoured,  // another owner's does
  };

  void send_data(std::string_view bytes) override {
    request_.add_data(bytes, phase_ == Phase::seeking);
    if (phase_ != Phase::detoured) Escort::send_data(bytes);
    detour_.attempt.send_data(bytes);
  }

  void send_end(const http::Fields& trailers) override {
    request_.add_end(trailers);
    if (phase_ != Phase::detoured) Escort::send_end(trailers);
    detour_.attempt.send_end();
  }

  void set_paused(bool paused) override {
    paused_ = paused;
    if (phase_ == Phase::detoured) return detour_.attempt.set_paused(paused);
    if (phase_ != Phase::seeking) Escort::set_paused(paused);
  }

  bool congested() const override {
    if (phase_ == Phase::seeking) return request_.size() > HeldResponse::most_held;
    return phase_ == Phase::detoured ? detour_.attempt.congested() : Escort::congested();
  }

  void splice_body_to(http::Channel& client) override {
    if (phase_ == Phase::direct) Escort::splice_body_to(client);
  }

  net::StreamPtr take_stream() override {
    return phase_ == Phase::detoured ? detour_.attempt.take_stream() : Escort::take_stream();
  }

  const upstream::Lease& lease() const override {
    return phase_ == Phase::detoured ? detour_.attempt.lease() : Escort::lease();
  }

  void dispose() override {
    detour_.stop();
    Escort::dispose();
  }

  void on_response_head(http::Head& response) override {
    if (response.is_interim()) return Escort::on_response_head(response);
    // No other backend knows the client's login.
    if (asks_further(response) && request_.can_repeat(false) && !request_.options.carries_login() &&
        ask_next()) {
      phase_ = Phase::seeking;
      held_.reset(new HeldResponse{response});
      return;
    }
    request_.forget_body();
    if (can_copy(request_.options)) terms_ = CopyTerms::of(*request_.options.head, response);
    Escort::on_response_head(response);
  }

  void on_response_data(std::string_view bytes) override {
    received_ += bytes.size();
    if (phase_ != Phase::seeking) return Escort::on_response_data(bytes);
    held_->body.append(bytes);
    if (held_->body.size() > HeldResponse::most_held) Escort::set_paused(true);
  }

  void on_response_end(const http::Fields& trailers) override {
    if (phase_ == Phase::seeking) {
      held_->trailers = trailers;
      // Two requests that each wait for the other's backend would otherwise wait in vain.
      return forwarder_->release_backend();
    }
    if (terms_ && received_ <= largest_copied) copy(*terms_);
    Escort::on_response_end(trailers);
  }

  void on_backend_problem(const http::Problem& problem) override {
    if (phase_ != Phase::seeking) return Escort::on_backend_problem(problem);
    broken_ = http::Problem{problem.status, problem.type, "the backend broke its answer off"};
  }

  // The pool as it stands now decides, so a write that has ended meanwhile prevents the copy.
  void copy(const CopyTerms& terms) {
    const auto passage = passage_of(dispatch_);
    if (!passage) return;
    const config::MovePolicy& policy = *pool().settings().moves;
    const MemberIndex server = pool().snapshot().past->member_by_id(upstream::backend_id(lease()->name()));
    if (server == passage->owner()) {
      if (policy.header) passage->note_served();
    } else if (policy.warm && passage->holder() != upstream::nobody) {
      return send_warming_copy(request_.options, terms, *passage);
    }
    if (for_standby_ && server != passage->standby()) send_standby_copy(request_.options, terms, *passage);
  }

  bool asks_further(const http::Head& response) const {
    const auto& policy = pool().settings().moves;
    return policy && policy->fallback.contains(response.status);
  }

  bool ask_next() {
    const auto passage = passage_of(dispatch_);
    for (const MemberIndex source : passage ? passage->sources() : std::vector<MemberIndex>()) {
      const upstream::BackendStats& backend = *member_at(pool().snapshot(), source).stats;
      const std::uint32_t id = upstream::backend_id(backend.name);
      if (dispatch_.tried.contains(backend) || std::ranges::count(asked_, id) > 0) continue;
      asked_.push_back(id);
      detour_.go_to(id);
      return true;
    }
    return false;
  }

  void go_on(Asked result) {
    count(result);
    if (ask_next()) return;
    detour_.stop();
    phase_ = Phase::replayed;
    if (broken_) return listener_->on_backend_problem(*broken_);
    Escort::set_paused(paused_);
    relay(*held_);
    if (listener_ != nullptr && !congested()) listener_->on_backend_writable();
  }

  void on_detour_head(http::Head& response) override {
    if (asks_further(response)) return go_on(Asked::missing);
    count(response.status < 500 ? Asked::found : Asked::failed);
    phase_ = Phase::detoured;
    forwarder_.reset();
    held_.reset();
    request_.forget_body();
    dispatch_.connected = detour_.attempt.connected();
    if (!congested()) listener_->on_backend_writable();
    listener_->on_response_head(response);
  }

  void on_detour_data(std::string_view bytes) override { listener_->on_response_data(bytes); }
  void on_detour_end(const http::Fields& trailers) override { listener_->on_response_end(trailers); }

  void on_detour_writable() override {
    if (phase_ == Phase::detoured) listener_->on_backend_writable();
  }

  // Where the owner is there but has not said, "not found" might be untrue.
  void on_detour_missed(Detour::Miss miss, const http::Problem& problem) override {
    if (phase_ == Phase::seeking && miss == Detour::Miss::away) return go_on(Asked::failed);
    if (phase_ == Phase::seeking) count(Asked::failed);
    listener_->on_backend_problem(problem);
  }

  void count(Asked result) const {
    pool().counters().moves.fallbacks[static_cast<std::size_t>(result)].add();
  }

  HeldRequest request_;
  Detour detour_{request_, dispatch_, *this};
  std::vector<std::uint32_t> asked_;
  std::unique_ptr<HeldResponse> held_;
  std::optional<http::Problem> broken_;  // the held answer
  std::optional<CopyTerms> terms_;
  std::uint64_t received_ = 0;
  Phase phase_ = Phase::direct;
  bool for_standby_;
  bool paused_ = false;
};

}  // namespace

net::Owned<Forwarder> escort_read(Outset& outset, bool for_standby) {
  return net::Owned<Forwarder>(new Read(outset, for_standby));
}

}  // namespace ringway::proxy::moves
