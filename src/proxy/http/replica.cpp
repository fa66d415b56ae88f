#include "proxy/http/replica.hpp"

namespace ringway::proxy {
namespace {

constexpr std::size_t most_behind = std::size_t{1} << 20;
// What one worker lets a backend hold after the clients have their answers: since its last answer, and in
// all. Nothing else would stop a mute replica from taking every descriptor.
constexpr std::uint32_t most_stragglers_unanswered = 32;
constexpr std::uint32_t most_stragglers = 1024;

}  // namespace

void Replica::send_data(std::string_view bytes) {
  attempt.send_data(bytes);
  if (attempt.congested()) behind_ += bytes.size();
}

bool Replica::lags() const {
  return attempt.running() && behind_ >= most_behind;
}

void Replica::hold(const http::Head& response) {
  held.reset(new Held{response});
  attempt.set_paused(true);
}

std::unique_ptr<Replica::Held> Replica::let_go() {
  attempt.set_paused(false);
  return std::move(held);
}

bool Replica::straggle() {
  upstream::LocalBackend::Stragglers& stragglers = attempt.lease()->stragglers;
  if (stragglers.since_answer >= most_stragglers_unanswered || stragglers.held >= most_stragglers) {
    stop();
    return false;
  }
  ++stragglers.since_answer;
  ++stragglers.held;
  straggles_ = true;
  return true;
}

void Replica::stop() {
  attempt.stop();
  if (!std::exchange(straggles_, false)) return;
  upstream::LocalBackend::Stragglers& stragglers = attempt.lease()->stragglers;
  stragglers.since_answer = std::min(stragglers.since_answer, --stragglers.held);
}

void Replica::on_head(http::Head& response) {
  if (response.is_interim()) return owner_.on_interim(response);
  status = response.status;
  owner_.on_answer(*this, response);
}

void Replica::on_data(std::string_view bytes) {
  if (held) return held->body.append(bytes);
  owner_.on_data(*this, bytes);
}

void Replica::on_end(const http::Fields& trailers) {
  ended = true;
  if (held) held->trailers = trailers;
  owner_.on_end(*this, trailers);
}

void Replica::on_writable() {
  behind_ = 0;
  owner_.on_caught_up();
}

void Replica::on_failure(const http::Failure& failure) {
  stop();
  owner_.on_lost(*this, http::problem_of(failure));
}

void Replica::on_silent() {
  if (!std::exchange(found_silent_, true)) owner_.on_silent();
}

}  // namespace ringway::proxy
