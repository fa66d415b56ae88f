// A delete with a precondition, which only the backend with the current value can judge. The key's owners are
// asked as a read would ask them, until one deletes. The rest then lose their older values unconditionally.
#include <algorithm>
#include <array>

#include "proxy/http/moves/deletion.hpp"

namespace ringway::proxy::moves {
namespace {

constexpr std::array<std::string_view, 3> preconditions{"If-Match", "If-None-Match", "If-Unmodified-Since"};

class ConditionalDelete final : public Deletion {
 public:
  explicit ConditionalDelete(Outset& outset)
      : Deletion(outset), judges_(ids_of(outset.passage.sources())), rest_(ids_of(outset.passage.keepers())) {
    if (judges_.empty()) judges_.push_back(chosen_);
  }

 private:
  void go_on() override {
    std::vector<std::uint32_t>& next = deleter_ != 0 ? rest_ : judges_;
    if (next.empty()) return conclude();
    const std::uint32_t id = next.front();
    std::erase(judges_, id);
    std::erase(rest_, id);
    ask(id);
  }

  // A backend that lacks the thing may say 412 as well as 404.
  void on_answer(Result result, std::unique_ptr<HeldResponse> answer) override {
    const bool is_final = result >= Result::refused && (deleter_ != 0 || answer->head.status != 412);
    const bool decides = result == Result::deleted && deleter_ == 0;
    if (is_final) {
      judges_.clear();
      has_missed_one_ = true;
    }
    if (decides) {
      deleter_ = asked_;
      for (const std::string_view name : preconditions) head_.fields.remove(name);
    }
    if (is_final || decides || !answer_ || result > result_of(answer_->head.status))
      answer_ = std::move(answer);
  }

  void on_no_answer(const http::Problem& problem) override {
    judges_.clear();
    problem_ = problem;
  }

  void conclude() {
    detour_.stop();
    settle();
    if (problem_ || !answer_) return listener_->on_backend_problem(problem_.value_or(nobody_reached));
    relay(*answer_);
  }

  void dispose() override {
    has_missed_one_ = true;
    settle();
    Deletion::dispose();
  }

  void settle() {
    const auto note = std::exchange(note_, std::nullopt);
    if (!note || deleter_ == 0) return;
    if (has_missed_one_) return note->was_deleted_in_part(deleter_);
    note->was_deleted_everywhere();
  }

  std::vector<std::uint32_t> judges_;  // still to be asked with the precondition
  std::vector<std::uint32_t> rest_;    // not asked yet
  std::unique_ptr<HeldResponse> answer_;
  std::optional<http::Problem> problem_;
  std::uint32_t deleter_ = 0;
};

}  // namespace

bool has_precondition(const http::Head& request) {
  return std::ranges::any_of(preconditions,
                             [&](std::string_view name) { return request.fields.find(name).has_value(); });
}

net::Owned<Forwarder> escort_conditional_delete(Outset& outset) {
  return net::Owned<Forwarder>(new ConditionalDelete(outset));
}

}  // namespace ringway::proxy::moves
