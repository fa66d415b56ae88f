#include "proxy/kv/pipeline.hpp"

#include "placement/hash.hpp"

namespace ringway::proxy {
namespace {

using State = Call::State;

// Up to this size a reply waits until it is whole, so that it can still become an error if its backend dies.
constexpr std::size_t most_collected = kv::mebibyte;
// The window is what would bring this much, were all replies as large as the large ones of late.
constexpr std::size_t window_size = 2 * kv::mebibyte;
constexpr std::uint32_t widest_window = 1024;
constexpr std::size_t behind_size = 4 * kv::mebibyte;
constexpr std::size_t most_batched = std::size_t{32} * 1024;
constexpr Duration batch_patience = 1ms;
// The rest of a pipeline fails at once, where each command would otherwise wait out a timeout of its own.
constexpr Duration outage_memory = 1s;

}  // namespace

void Pipeline::serve(const Frontend& frontend) {
  frontend_ = &frontend;
  pool_counters_ = &frontend.destinations.back().pool->counters();
}

void Pipeline::watch(bool is_watched) {
  watched_ = is_watched;
  if (!is_watched) outages_.clear();
}

void Pipeline::abandon() {
  unlink();
  flush_timer_.cancel();
  resume_links();
  while (!calls_.empty()) {
    Call& call = calls_.front();
    calls_.pop_front();
    if (call.parts != nullptr && --call.parts->count == 0) Parts::Stock::GiveBack()(call.parts);
    call.pipeline = nullptr;
    if (call.link == nullptr) {
      call.recycle();
    } else {
      call.link->abandon(call);
    }
  }
  unanswered_ = 0;
}

Call& Pipeline::append() {
  Call& call = Call::take();
  call.pipeline = this;
  call.started = net::now();
  calls_.push_back(call);
  ++length_;
  return call;
}

void Pipeline::answer(std::string_view reply, CommandResult result) {
  frontend_->counters.commands[static_cast<std::size_t>(result)].add();
  if (reply.empty()) return;
  if (calls_.empty()) return client_.write(reply);
  Call& call = append();
  call.state = State::answered;
  call.reply = reply;
  held_ += reply.size();
}

Call& Pipeline::add(const kv::Order& order, kv::Wire wire, upstream::Lease lease, Parts* parts) {
  Call& call = append();
  call.parts = parts;
  call.lease = std::move(lease);
  if (!order.keys.empty()) call.key_hash = detail::xxh3(order.keys[0], 0);
  call.expected = order.expected;
  call.wire = wire;
  call.silent = order.silent;
  ++unanswered_;
  return call;
}

void Pipeline::receive(Call& call, std::string_view bytes) {
  call.received += bytes.size();
  if (call.state == State::discarding || broken_ != Break::none) return;
  // A short reply costs no more than the error would.
  constexpr std::size_t short_size = 128;
  if (call.received > short_size && buffered() + bytes.size() > frontend_->settings().limits.reply_buffer) {
    if (call.state == State::streaming) return break_off(Break::unread_replies);
    frontend_->counters.count(ListenerError::unread_replies);
    return replace_reply(call, "the reply was dropped: this client's unread replies are over reply_buffer");
  }
  if (call.state == State::streaming) return client_.write(bytes);
  call.reply += bytes;
  held_ += bytes.size();
  if (call.reply.size() < most_collected || !is_first(call) || call.silent) return;
  call.state = State::streaming;
  send_held(call);
}

void Pipeline::complete(Call& call, std::string_view last_bytes, bool is_error) {
  const bool goes_straight = call.received == 0 && call.state == State::collecting && is_first(call) &&
                             !awaits_batch(1) && !call.silent && client_.backlog() < behind_size &&
                             broken_ == Break::none;
  if (goes_straight) {
    call.received = last_bytes.size();
    client_.write(last_bytes);
  } else {
    receive(call, last_bytes);
  }
  if (call.state != State::discarding)
    call.result = is_error ? CommandResult::backend_error : CommandResult::served;
  adapt_window(call.received);
  settle(call);
}

void Pipeline::fail(Call& call, std::string_view why) {
  if (call.state == State::streaming) break_off(Break::reply_cut_short);
  replace_reply(call, why);
  settle(call);
}

void Pipeline::replace_reply(Call& call, std::string_view why) {
  held_ -= call.reply.size();
  kv::failure_reply(call.wire, why).swap(call.reply);
  held_ += call.reply.size();
  call.state = State::discarding;
  call.result = CommandResult::failed;
}

void Pipeline::adapt_window(std::size_t reply_size) {
  large_reply_ = std::max(reply_size, large_reply_ - large_reply_ / 16);
  if (window_ < widest_window) ++window_;
  if (window_ * large_reply_ > window_size)
    window_ = static_cast<std::uint32_t>(std::max<std::size_t>(window_size / large_reply_, 1));
}

void Pipeline::settle(Call& call) {
  call.state = State::answered;
  call.link = nullptr;
  call.lease = {};
  if (--unanswered_ == 0) held_back_ = false;
  if (call.parts == nullptr) {
    count(call, call.result);
  } else {
    --call.parts->unanswered;
  }
  if (watched_) wake();
  if (!awaits_batch(0)) return flush();
  if (!flush_timer_.armed()) flush_timer_.expire_in(batch_patience);
}

// Commands that came together are answered in one write, unless a shard keeps them waiting.
bool Pipeline::awaits_batch(std::uint32_t being_answered) const {
  return unanswered_ > being_answered && held_ < most_batched &&
         calls_.front().started == calls_.back().started;
}

void Pipeline::count(const Call& call, CommandResult result) const {
  frontend_->counters.commands[static_cast<std::size_t>(result)].add();
  const auto taken = net::now() - call.started;
  frontend_->counters.durations.observe(taken);
  pool_counters_->durations.observe(taken);
  pool_counters_->results.count(result == CommandResult::failed);
}

void Pipeline::flush() {
  flush_timer_.cancel();
  const std::uint32_t length = length_;
  while (!calls_.empty() && broken_ == Break::none) {
    Call& call = calls_.front();
    if (call.parts != nullptr ? call.parts->unanswered > 0 : call.state != State::answered) break;
    if (call.parts != nullptr) {
      send_joined(*call.parts);
      continue;
    }
    send_held(call);
    call.recycle();
    --length_;
  }
  if (length_ != length) resume_links();
}

void Pipeline::send_held(Call& call) {
  if (call.reply.empty()) return;
  if (!call.silent) client_.write(call.reply);
  held_ -= call.reply.size();
  call.reply.clear();
}

void Pipeline::send_joined(Parts& parts) {
  using Kind = kv::PartReply::Kind;
  thread_local std::vector<kv::PartReply> replies;
  replies.clear();
  for (auto call = calls_.begin(); replies.size() < parts.count; ++call) {
    const Kind trouble = call->result == CommandResult::failed ? Kind::failure : Kind::error;
    replies.push_back({call->result == CommandResult::served ? Kind::reply : trouble, call->reply});
  }
  const Call& first = calls_.front();
  Call& joined = Call::take();
  const Kind kind = kv::join(first.wire, parts.split, replies, joined.reply);
  const CommandResult trouble = kind == Kind::failure ? CommandResult::failed : CommandResult::backend_error;
  count(first, kind == Kind::reply ? CommandResult::served : trouble);
  if (!first.silent) client_.write(joined.reply);
  joined.recycle();
  for (; parts.count > 0; --parts.count, --length_) {
    held_ -= calls_.front().reply.size();
    calls_.front().recycle();
  }
  Parts::Stock::GiveBack()(&parts);
}

bool Pipeline::is_behind_with(const Call& call) const {
  // What is held behind the first command leaves only when that has its reply, so it must not hold that up.
  const Call& first = calls_.front();
  const bool leads = &call == &first || (call.parts != nullptr && call.parts == first.parts);
  return (leads ? client_.backlog() : buffered()) > behind_size;
}

void Pipeline::await_room(BackendLink& link) {
  paused_.push_back(link);
}

void Pipeline::resume_links() {
  while (!paused_.empty()) {
    BackendLink& link = paused_.front();
    paused_.pop_front();
    link.resume();
  }
}

void Pipeline::on_client_writable() {
  resume_links();
  if (watched_) wake();
}

void Pipeline::note_outage(const upstream::BackendStats& backend, std::string why) {
  if (!watched_) return;
  std::erase_if(outages_, [&](const Outage& known) { return known.backend == &backend; });
  outages_.push_back({&backend, std::move(why)});
  last_outage_ = net::now();
}

const Pipeline::Outage* Pipeline::outage_at(const upstream::BackendStats& backend) const {
  const auto found = std::ranges::find(outages_, &backend, &Outage::backend);
  return found != outages_.end() && net::now() < last_outage_ + outage_memory ? &*found : nullptr;
}

void Pipeline::break_off(Break why) {
  if (broken_ == Break::none) broken_ = why;
  wake();
}

}  // namespace ringway::proxy
