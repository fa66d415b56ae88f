#include "proxy/kv/backend_link.hpp"

#include <fmt/core.h>

#include "base/formats.hpp"
#include "proxy/kv/pipeline.hpp"
#include "proxy/kv/shard.hpp"

namespace ringway::proxy {
namespace {

using Status = kv::ReplyScanner::Status;

constexpr Duration unblock_patience = 1s;
// From here on, new commands would wait long enough behind the reply to be worth a new connection.
constexpr std::size_t long_reply_size = 4 * kv::mebibyte;

}  // namespace

BackendLink::BackendLink(Shard& shard, kv::Wire wire, Use use)
    : shard_(shard), wire_(wire), use_(use), stream_(shard.dial()) {
  stream_->set_handler(*this);
  const kv::Greeting greeting = shard.greeting(wire);
  greetings_left_ = greeting.replies;
  if (greetings_left_ > 0) stream_->write(greeting.bytes);
}

void BackendLink::await(Pipeline& pipeline) {
  pipeline.unlink();
  waiting_.push_back(pipeline);
}

// A server that is late with an answer is busy, and would not read more yet. What comes meanwhile goes in one
// write, which saves both sides most of their system calls.
void BackendLink::write(std::string_view bytes) {
  constexpr std::size_t most_gathered = std::size_t{16} * 1024;
  const bool is_late =
      use_ == Use::shared && !calls_.empty() && net::now() - calls_.front().started > 2 * quickest_answer_;
  if (is_late && gathered_.size() + bytes.size() <= most_gathered) {
    gathered_ += bytes;
    return;
  }
  send_gathered();
  stream_->write(bytes);
}

void BackendLink::send_gathered() {
  if (gathered_.empty()) return;
  stream_->write(gathered_);
  gathered_.clear();
}

void BackendLink::expect(Call& call, const kv::Order& order) {
  if (calls_.empty()) timer_.expire_in(shard_.timeouts().response);
  call.link = this;
  calls_.push_back(call);
  ++wanted_;
  if (use_ == Use::shared) return;
  shard_.set_aside(*this);
  uploading_ = order.unfinished;
  if (!order.blocks_for) return;
  blocked_until_ = *order.blocks_for == 0s ? net::Time::max()
                                           : net::now() + *order.blocks_for + shard_.timeouts().response;
  timer_.expire_in(blocked_check_interval);
}

void BackendLink::unblock(std::string_view why) {
  if (!blocked_until_ || !why_unblocked_.empty()) return;
  why_unblocked_ = why;
  use_ = Use::withdrawn;
  blocked_until_ = net::now() + std::min(shard_.timeouts().response, unblock_patience);
  stream_->shutdown();
}

void BackendLink::resume() {
  paused_ = false;
  stream_->resume();
  timer_.expire_in(shard_.timeouts().response);
}

void BackendLink::abandon(Call& call) {
  // The last lease may be all that keeps the shard.
  const upstream::Lease lease = std::move(call.lease);
  if (--wanted_ == 0 && use_ != Use::shared) close({});
}

void BackendLink::withdraw() {
  if (std::exchange(use_, Use::withdrawn) == Use::withdrawn) return;
  if (calls_.empty()) return close({});
  shard_.set_aside(*this);
  for (const Call& call : calls_) {
    if (call.pipeline != nullptr) call.pipeline->hold_back();
  }
  wake_waiting();
}

std::size_t BackendLink::on_data(std::string_view bytes) {
  const auto backend = shard_.hold();
  return ready_ ? read_replies(bytes) : read_greeting(bytes);
}

std::size_t BackendLink::read_greeting(std::string_view bytes) {
  const kv::ReplyScanner::Piece piece = scanner_.scan(bytes);
  if (greetings_left_ == 0 || piece.status == Status::malformed || piece.status == Status::error_reply) {
    fail({.fault = http::Fault::malformed}, "it turned the connection down: " + kv::excerpt(bytes));
    return bytes.size();
  }
  if (piece.is_last() && --greetings_left_ == 0) become_ready();
  return piece.size;
}

std::size_t BackendLink::read_replies(std::string_view bytes) {
  send_gathered();
  // It creeps up, so that it follows a route that has become longer.
  if (!calls_.empty())
    quickest_answer_ =
        std::min(quickest_answer_ + quickest_answer_ / 256 + 1ns, net::now() - calls_.front().started);
  std::size_t used = 0;
  while (used < bytes.size() && stream_ && !paused_) {
    const std::string_view rest = bytes.substr(used);
    const auto piece = calls_.empty() ? kv::ReplyScanner::Piece{Status::malformed}
                                      : scanner_.scan(rest, calls_.front().expected);
    if (piece.status == Status::malformed) {
      // What it sent may be some client's data, so it is not quoted.
      fail({.fault = http::Fault::malformed}, "it sent a malformed reply, or one that nobody asked for");
      return bytes.size();
    }
    if (piece.size == 0) break;
    used += piece.size;
    Call& call = calls_.front();
    const std::string_view shown = rest.substr(0, piece.hidden ? 0 : piece.size);
    if (piece.is_last()) calls_.pop_front();
    if (call.pipeline == nullptr) {
      if (piece.is_last()) call.recycle();
    } else if (piece.is_last()) {
      --wanted_;
      call.pipeline->complete(call, shown, piece.status == Status::error_reply);
    } else {
      call.pipeline->receive(call, shown);
    }
  }
  if (used == 0) return 0;
  shard_.report_answer();
  blocked_until_.reset();
  if (calls_.empty()) {
    rest();
  } else {
    timer_.expire_in(shard_.timeouts().response);
    if (calls_.front().pipeline != nullptr) follow_slow_client(calls_.front());
  }
  return used;
}

// A shared connection cannot wait for one client. So the others move to a new one, and once they have all had
// their replies, this one goes at that client's pace.
void BackendLink::follow_slow_client(const Call& call) {
  const bool is_behind = call.pipeline->is_behind_with(call);
  if (use_ == Use::shared && (is_behind || call.received > long_reply_size)) withdraw();
  const auto is_anothers = [&](const Call& other) {
    return other.pipeline != call.pipeline && other.pipeline != nullptr;
  };
  if (!is_behind || std::ranges::any_of(calls_, is_anothers)) return;
  paused_ = true;
  stream_->pause();
  timer_.cancel();
  call.pipeline->await_room(*this);
}

void BackendLink::rest() {
  // A server may refuse a command before it has all of it.
  if (use_ == Use::withdrawn || uploading_) return close({});
  if (use_ == Use::exclusive) shard_.take_back(*this, wire_);
  timer_.expire_in(shard_.timeouts().idle);
}

void BackendLink::on_writable() {
  if (ready_) return wake_waiting();
  if (greetings_left_ == 0) return become_ready();
  if (!timer_.armed()) timer_.expire_in(shard_.timeouts().connect);
}

void BackendLink::become_ready() {
  ready_ = true;
  stream_->probe_when_silent();
  shard_.report_connected();
  if (use_ == Use::exclusive) shard_.take_back(*this, wire_);
  // The command that it was opened for may be waiting for another link too.
  timer_.expire_in(std::max(shard_.timeouts().idle, 2 * shard_.timeouts().connect));
  wake_waiting();
}

void BackendLink::wake_waiting() {
  while (!waiting_.empty()) {
    waiting_.front().wake();
    waiting_.pop_front();
  }
}

void BackendLink::on_error(std::error_code error) {
  const auto backend = shard_.hold();
  if (!why_unblocked_.empty() || (ready_ && calls_.empty())) return close(why_unblocked_);
  const auto failure = http::Failure::of(*stream_, error);
  fail(failure, error ? error.message() : "it closed the connection");
}

void BackendLink::on_timeout() {
  const auto backend = shard_.hold();
  const Duration limit = ready_ ? shard_.timeouts().response : shard_.timeouts().connect;
  if (ready_ && calls_.empty()) return close({});
  if (blocked_until_) {
    if (!backend->alive)
      unblock("the key's backend is down, or its place or settings in the pool have changed");
    if (net::now() < *blocked_until_) return timer_.expire_in(blocked_check_interval);
    if (!why_unblocked_.empty()) return close(why_unblocked_);
  } else if (ready_ && (use_ == Use::exclusive || uploading_)) {
    const bool awaits_client = uploading_ && stream_->backlog() == 0;
    if (timer_.extend_to((awaits_client ? net::now() : stream_->last_sent()) + limit)) return;
  }
  fail({.fault = http::Fault::timeout}, "no answer in " + duration_text(limit));
}

void BackendLink::fail(const http::Failure& failure, std::string_view why) {
  // The first command is the one that the server was working on.
  shard_.report_failure(failure, why, calls_.empty() ? 0 : calls_.front().key_hash);
  const upstream::BackendStats& backend = shard_.stats();
  const std::string message = fmt::format("backend {} failed: {}", backend.name, why);
  // After a mere break, a new connection may well work.
  if (!ready_ || failure.fault == http::Fault::timeout) {
    for (Pipeline& pipeline : waiting_) pipeline.note_outage(backend, message);
    for (const Call& call : calls_) {
      if (call.pipeline != nullptr) call.pipeline->note_outage(backend, message);
    }
  }
  // So that what has not left yet never does.
  if (ready_) stream_->abort();
  close(message + "; the command may have run");
}

void BackendLink::close(std::string_view why) {
  const auto backend = shard_.hold();
  net::Link<Shard>::unlink();
  net::Link<Pipeline>::unlink();
  timer_.cancel();
  stream_.reset();
  wake_waiting();
  while (!calls_.empty()) {
    Call& call = calls_.front();
    calls_.pop_front();
    if (call.pipeline == nullptr) {
      call.recycle();
    } else {
      call.pipeline->fail(call, why);
    }
  }
  retire();
}

}  // namespace ringway::proxy
