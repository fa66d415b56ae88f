// A PURGE or DELETE. It goes to each other backend that may hold its key, one after another, and then is
// sent as in any pool. In that order, the owner cannot fill again from one that has not had it yet.
#include <algorithm>
#include <deque>

#include "proxy/http/moves/detour.hpp"
#include "proxy/http/moves/escort.hpp"
#include "upstream/moves/write_note.hpp"

namespace ringway::proxy::moves {
namespace {

using upstream::Asked;

constexpr std::size_t largest_body = std::size_t{1} << 20;
constexpr http::Problem body_too_large =
    http::bad_request("this delete goes to several backends, so its body may be 1 MiB at most", 413);

// The worst last.
enum class Result : std::uint8_t { missing, deleted, refused, failed };

Result result_of(int status) {
  if (status == 404 || status == 410) return Result::missing;
  return status < 400 ? Result::deleted : status < 500 ? Result::refused : Result::failed;
}

class Delete final : public Escort, private Detour::Owner {
 public:
  explicit Delete(Outset& outset)
      : Escort(outset),
        request_(outset.options),
        permits_(std::move(outset.permits)),
        note_(std::in_place, pool().snapshot(), outset.passage, pool().counters().moves) {
    for (const upstream::MemberIndex keeper : outset.passage.keepers()) {
      const upstream::BackendStats& backend = *member_at(pool().snapshot(), keeper).stats;
      const auto is_there = [&](const upstream::Lease& lease) {
        return lease && &lease->stats() == &backend;
      };
      if (!is_there(permits_.first) && std::ranges::none_of(permits_.copies, is_there))
        others_.push_back(upstream::backend_id(backend.name));
    }
    if (awaits_continue(*request_.options.head)) invitation_.run_this_turn();
  }

 private:
  void invite() {
    http::Head head{.status = 100, .reason = "Continue"};
    listener_->on_response_head(head);
  }

  void send_data(std::string_view bytes) override {
    if (request_.size() <= largest_body) request_.add_data(bytes, true);
    if (request_.size() > largest_body) refusal_.run_this_turn();
  }

  void refuse_body() { listener_->on_backend_problem(body_too_large); }

  void send_end(const http::Fields& trailers) override {
    request_.add_end(trailers);
    if (request_.size() <= largest_body) go_on();
  }

  void set_paused(bool paused) override {
    if (forwarder_) Escort::set_paused(paused);
  }
  bool congested() const override { return false; }
  void splice_body_to(http::Channel& /*client*/) override {}
  const upstream::Lease& lease() const override { return forwarder_ ? Escort::lease() : permits_.first; }

  void dispose() override {
    settle(Result::failed);
    invitation_.cancel_run();
    refusal_.cancel_run();
    detour_.stop();
    permits_.first.end();
    permits_.copies.clear();
    Escort::dispose();
  }

  void go_on() {
    if (!others_.empty()) {
      detour_.go_to(others_.front());
      return others_.pop_front();
    }
    detour_.stop();
    // A reload may have changed the pool since its permits were given.
    if (!permits_.first && !pool().settings().replicate)
      return listener_->on_backend_problem({503, "destination_unavailable", "the pool has changed"});
    forwarder_ = start_unescorted(*this, dispatch_, SendOptions(request_.options), std::move(permits_));
    request_.for_each_part([&](std::string_view bytes) { forwarder_->send_data(bytes); });
    forwarder_->send_end(request_.trailers());
  }

  void on_detour_head(http::Head& response) override { reading_.reset(new HeldResponse{response}); }

  void on_detour_data(std::string_view bytes) override {
    reading_->body.append(bytes);
    if (reading_->body.size() > HeldResponse::most_held) end_without_body();
  }

  // The status is all that matters.
  void end_without_body() {
    reading_->body.clear();
    reading_->head.length = 0;
    reading_->head.fields.remove("Content-Encoding");
    on_detour_end(http::no_trailers);
  }

  void on_detour_end(const http::Fields& trailers) override {
    reading_->trailers = trailers;
    const Result result = result_of(reading_->head.status);
    count(result == Result::deleted   ? Asked::found
          : result == Result::missing ? Asked::missing
                                      : Asked::failed);
    if (result > others_result_) {
      others_result_ = result;
      others_answer_ = std::move(reading_);
    }
    reading_.reset();
    go_on();
  }

  // One that is away cannot be read either, and the note keeps it so when it returns.
  void on_detour_missed(Detour::Miss miss, const http::Problem& problem) override {
    if (reading_) return end_without_body();
    count(Asked::failed);
    has_missed_one_ = true;
    if (miss != Detour::Miss::away) {
      others_result_ = Result::failed;
      others_problem_ = problem;
    }
    go_on();
  }

  // The client hears of success only if no backend that is up still holds the key.
  void on_response_head(http::Head& response) override {
    if (response.is_interim()) return;
    const Result own = result_of(response.status);
    settle(own);
    if (own >= Result::refused || own >= others_result_) return Escort::on_response_head(response);
    is_overruled_ = true;
    if (others_problem_) return listener_->on_backend_problem(*others_problem_);
    relay(*others_answer_);
  }

  void on_response_data(std::string_view bytes) override {
    if (!is_overruled_) Escort::on_response_data(bytes);
  }

  void on_response_end(const http::Fields& trailers) override {
    if (!is_overruled_) Escort::on_response_end(trailers);
  }

  void on_backend_problem(const http::Problem& problem) override {
    settle(Result::failed);
    if (!is_overruled_) Escort::on_backend_problem(problem);
  }

  void settle(Result own) {
    const auto note = std::exchange(note_, std::nullopt);
    if (!note || !forwarder_) return;
    if (std::max(own, others_result_) <= Result::deleted && !has_missed_one_) {
      note->was_deleted_everywhere();
    } else if (own == Result::deleted || (own == Result::missing && others_result_ != Result::refused)) {
      note->took_effect(lease());
    } else if (own == Result::failed && forwarder_->was_sent()) {
      note->may_have_taken_effect(lease());
    }
  }

  void count(Asked result) const { pool().counters().moves.deletes[static_cast<std::size_t>(result)].add(); }

  HeldRequest request_;
  Permits permits_;
  std::optional<upstream::WriteNote> note_;  // until it is settled
  std::deque<std::uint32_t> others_;         // still to be asked
  Detour detour_{request_, dispatch_, *this};
  std::unique_ptr<HeldResponse> reading_;
  // The worst of those that have been asked.
  Result others_result_ = Result::missing;
  std::unique_ptr<HeldResponse> others_answer_;
  std::optional<http::Problem> others_problem_;
  bool has_missed_one_ = false;
  bool is_overruled_ = false;
  net::Callback<Delete, &Delete::invite> invitation_{*this};
  net::Callback<Delete, &Delete::refuse_body> refusal_{*this};
};

}  // namespace

net::Owned<Forwarder> escort_delete(Outset& outset) {
  return net::Owned<Forwarder>(new Delete(outset));
}

}  // namespace ringway::proxy::moves
