#include "proxy/http/moves/detour.hpp"

namespace ringway::proxy::moves {

void Detour::go_to(std::uint32_t backend_id) {
  stop();
  Dispatch& search = search_.emplace();
  search.pool = main_.pool;
  search.key = main_.key;
  search.key.only = backend_id;
  search.started = main_.started;
  wake_.run_this_turn();
}

void Detour::stop() {
  wake_.cancel_run();
  attempt.stop();
  if (search_) search_->leave_queue();
}

void Detour::seek() {
  const bool has_waited = search_->has_waited();
  if (upstream::Lease lease = search_->next_backend()) {
    ++main_.attempts;
    return attempt.start(std::move(lease));
  }
  if (!search_->found_all_busy()) return owner_.on_detour_missed(Miss::away, search_->problem());
  if (!has_waited && search_->wait(wake_)) return;
  owner_.on_detour_missed(
      Miss::busy, {503, "connection_limit_reached", "another owner of the key is at its max_requests"});
}

void Detour::on_head(http::Head& response) {
  if (!response.is_interim()) owner_.on_detour_head(response);
}

void Detour::on_failure(const http::Failure& failure) {
  owner_.on_detour_missed(http::is_failure_to_connect(failure.fault) ? Miss::away : Miss::failed,
                          http::problem_of(failure));
}

void Detour::on_silent() {
  attempt.stop();
  owner_.on_detour_missed(Miss::away, http::problem_of(http::Fault::timeout));
}

}  // namespace ringway::proxy::moves
