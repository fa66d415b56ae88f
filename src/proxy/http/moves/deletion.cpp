#include "proxy/http/moves/deletion.hpp"

namespace ringway::proxy::moves {
namespace {

using upstream::Asked;

constexpr std::size_t largest_body = std::size_t{1} << 20;

}  // namespace

Deletion::Result Deletion::result_of(int status) {
  if (status == 404 || status == 410) return Result::missing;
  return status < 400 ? Result::deleted : status < 500 ? Result::refused : Result::failed;
}

Deletion::Deletion(Outset& outset)
    : Escort(outset),
      head_(*outset.options.head),
      request_(outset.options),
      permits_(std::move(outset.permits)),
      note_(std::in_place, pool().snapshot(), outset.passage, pool().counters().moves,
            replicas_of(permits_)) {
  request_.options.head = &head_;
  if (permits_.first) {
    // Each backend is asked under a permit of its own, or two deletes could each wait for the other's.
    chosen_ = upstream::backend_id(permits_.first->name());
    permits_.first.end();
    --dispatch_.attempts;
  }
  if (awaits_continue(head_)) invitation_.run_this_turn();
}

std::vector<std::uint32_t> Deletion::ids_of(const std::vector<upstream::MemberIndex>& members) const {
  std::vector<std::uint32_t> ids;
  for (const auto member : members) ids.push_back(upstream::backend_id(name_at(pool().snapshot(), member)));
  return ids;
}

void Deletion::ask(std::uint32_t backend_id) {
  asked_ = backend_id;
  detour_.go_to(backend_id);
}

void Deletion::invite() {
  http::Head head{.status = 100, .reason = "Continue"};
  listener_->on_response_head(head);
}

void Deletion::send_data(std::string_view bytes) {
  if (request_.size() <= largest_body) request_.add_data(bytes, true);
  if (request_.size() > largest_body) refusal_.run_this_turn();
}

void Deletion::refuse_body() {
  listener_->on_backend_problem(
      http::bad_request("this delete goes to several backends, so its body may be 1 MiB at most", 413));
}

void Deletion::send_end(const http::Fields& trailers) {
  request_.add_end(trailers);
  if (request_.size() <= largest_body) go_on();
}

void Deletion::set_paused(bool paused) {
  if (forwarder_) Escort::set_paused(paused);
}

void Deletion::dispose() {
  invitation_.cancel_run();
  refusal_.cancel_run();
  detour_.stop();
  permits_.copies.clear();
  Escort::dispose();
}

void Deletion::on_detour_head(http::Head& response) {
  reading_.reset(new HeldResponse{response});
}

void Deletion::on_detour_data(std::string_view bytes) {
  reading_->body.append(bytes);
  if (reading_->body.size() > largest_body) end_without_body();
}

// The status is all that matters.
void Deletion::end_without_body() {
  reading_->body.clear();
  reading_->head.length = 0;
  reading_->head.fields.remove("Content-Encoding");
  on_detour_end(http::no_trailers);
}

void Deletion::on_detour_end(const http::Fields& trailers) {
  reading_->trailers = trailers;
  const Result result = result_of(reading_->head.status);
  count(result == Result::deleted   ? Asked::found
        : result == Result::missing ? Asked::missing
                                    : Asked::failed);
  on_answer(result, std::move(reading_));
  go_on();
}

// One that is away cannot be read either, and the note keeps it so when it returns.
void Deletion::on_detour_missed(Detour::Miss miss, const http::Problem& problem) {
  if (reading_) return end_without_body();
  count(Asked::failed);
  has_missed_one_ = true;
  if (miss != Detour::Miss::away) on_no_answer(problem);
  go_on();
}

void Deletion::count(Asked result) const {
  if (asked_ != chosen_) pool().counters().moves.deletes[static_cast<std::size_t>(result)].add();
}

}  // namespace ringway::proxy::moves
