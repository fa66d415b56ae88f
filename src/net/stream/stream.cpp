#include "net/stream/stream.hpp"

#include <utility>

namespace ringway::net {

void Stream::set_handler(Handler& handler) {
  handler_ = &handler;
  if (input_ == Input::ended) input_ = Input::ending;
  paused_ = true;
  resume();
}

void Stream::pause() {
  if (!std::exchange(paused_, true)) run_this_turn();
}

void Stream::resume() {
  if (!std::exchange(paused_, false)) return;
  offer_due_ = true;
  run_this_turn();
}

void Stream::dispose() {
  handler_ = nullptr;
  close();
  cancel_run();
}

void Stream::run() {
  if (std::exchange(offer_due_, false)) offer_held();
  if (handler_ != nullptr) work();
}

void Stream::deliver(std::string_view bytes) {
  if (!held_) {
    bytes.remove_prefix(offer(bytes));
    if (!bytes.empty()) held_ = std::make_unique<std::string>(bytes);
  } else {
    *held_ += bytes;
    offer_held();
  }
}

void Stream::deliver_end(std::error_code error) {
  if (input_ != Input::open) return;
  input_ = Input::ending;
  end_error_ = error;
  offer_held();
}

std::size_t Stream::offer(std::string_view bytes) {
  std::size_t used = 0;
  while (used < bytes.size() && handler_ != nullptr && !paused_) {
    const Handler* offered_to = handler_;
    const std::size_t taken = handler_->on_data(bytes.substr(used));
    used += taken;
    if (taken == 0 && handler_ == offered_to) break;
  }
  return used;
}

void Stream::offer_held() {
  if (held_ && held_->erase(0, offer(*held_)).empty()) held_.reset();
  if (input_ != Input::ending || handler_ == nullptr || paused_) return;
  input_ = Input::ended;
  if (end_error_) {
    handler_->on_error(end_error_);
  } else {
    handler_->on_end();
  }
}

}  // namespace ringway::net
