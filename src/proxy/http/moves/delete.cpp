// A PURGE or DELETE. It goes to each backend that may hold its key, one after another. The owner comes last,
// or its replicas together, so that it cannot fill again from one that has not had the delete yet.
#include <algorithm>

#include "proxy/http/moves/deletion.hpp"

namespace ringway::proxy::moves {
namespace {

class Delete final : public Deletion {
 public:
  explicit Delete(Outset& outset) : Deletion(outset), keepers_(ids_of(outset.passage.keepers())) {
    for (const std::uint32_t replica : replicas_of(permits_)) std::erase(keepers_, replica);
    std::erase(keepers_, chosen_);
    if (chosen_ != 0) keepers_.push_back(chosen_);
  }

 private:
  void dispose() override {
    if (forwarder_ || (chosen_ != 0 && asked_ == chosen_)) own_ = own_.value_or(Result::failed);
    has_missed_one_ = true;
    if (own_) settle();
    Deletion::dispose();
  }

  void go_on() override {
    if (next_ < keepers_.size()) return ask(keepers_[next_++]);
    detour_.stop();
    if (chosen_ == 0) return replicate();
    settle();
    tell_worst();
  }

  void on_answer(Result result, std::unique_ptr<HeldResponse> answer) override {
    if (result <= Result::deleted) last_emptied_ = asked_;
    if (asked_ == chosen_) own_ = result;
    if (!decides(result, asked_ == chosen_)) return;
    worst_ = result;
    answer_ = std::move(answer);
    problem_.reset();
  }

  void on_no_answer(const http::Problem& problem) override {
    if (asked_ == chosen_) own_ = Result::failed;
    worst_ = Result::failed;
    problem_ = problem;
  }

  // The client hears of success only if no backend that is up still holds the key.
  bool decides(Result result, bool is_own) const {
    return result >= worst_ || (is_own && result >= Result::refused);
  }

  void tell_worst() {
    if (answer_ && !problem_) return relay(*answer_);
    listener_->on_backend_problem(problem_.value_or(nobody_reached));
  }

  void replicate() {
    // A reload may have changed the pool since its permits were given.
    if (!pool().settings().replicate) return listener_->on_backend_problem(nobody_reached);
    forwarder_ = start_unescorted(*this, dispatch_, SendOptions(request_.options), std::move(permits_));
    request_.for_each_part([&](std::string_view bytes) { forwarder_->send_data(bytes); });
    forwarder_->send_end(request_.trailers());
  }

  void on_response_head(http::Head& response) override {
    if (response.is_interim()) return;
    own_ = result_of(response.status);
    is_overruled_ = !decides(*own_, true);
    settle();
    is_overruled_ ? tell_worst() : Escort::on_response_head(response);
  }

  void on_response_data(std::string_view bytes) override {
    if (!is_overruled_) Escort::on_response_data(bytes);
  }

  void on_response_end(const http::Fields& trailers) override {
    if (!is_overruled_) Escort::on_response_end(trailers);
  }

  void on_backend_problem(const http::Problem& problem) override {
    own_ = own_.value_or(Result::failed);
    settle();
    if (!is_overruled_) Escort::on_backend_problem(problem);
  }

  void settle() {
    const auto note = std::exchange(note_, std::nullopt);
    if (!note || own_ == Result::refused) return;
    if (own_ == Result::failed) return note->may_have_taken_effect(chosen_);
    if (worst_ <= Result::deleted && !has_missed_one_) return note->was_deleted_everywhere();
    if (own_ == Result::deleted || (worst_ != Result::refused && (own_ || last_emptied_ != 0)))
      note->was_deleted_in_part(own_ ? chosen_ : last_emptied_);
  }

  std::vector<std::uint32_t> keepers_;
  std::size_t next_ = 0;
  std::optional<Result> own_;  // nothing while the chosen backend has not been reached
  std::uint32_t last_emptied_ = 0;
  Result worst_ = Result::missing;
  std::unique_ptr<HeldResponse> answer_;
  std::optional<http::Problem> problem_;
  bool is_overruled_ = false;  // the replicas' answer
};

}  // namespace

net::Owned<Forwarder> escort_delete(Outset& outset) {
  return net::Owned<Forwarder>(new Delete(outset));
}

}  // namespace ringway::proxy::moves
