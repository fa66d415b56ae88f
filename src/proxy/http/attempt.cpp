#include "proxy/http/attempt.hpp"

#include "base/text.hpp"
#include "proxy/http/moves/moves.hpp"
#include "telemetry/access_log.hpp"

namespace ringway::proxy {
namespace {

// A backend could send these without end. Further ones neither pass nor count as progress.
constexpr std::uint8_t most_interim_heads = 16;

}  // namespace

bool awaits_continue(const http::Head& request) {
  return request.has_body && request.version != http::Version::http10 &&
         text::iequals(request.fields.find(http::Name::expect).value_or(""), "100-continue");
}

void HeldRequest::add_data(std::string_view bytes, bool needed) {
  if (!needed && body_.size() > limit_) forget_body();
  if (whole_) body_.append(bytes);
}

void HeldRequest::add_end(const http::Fields& trailers) {
  complete_ = true;
  if (trailers.empty()) return;
  trailers_ = std::make_unique<http::Fields>(trailers);
  moves::remove_own_fields(*trailers_, options.pool->settings());
}

void HeldRequest::forget_body() {
  whole_ = false;
  body_.clear();
}

bool HeldRequest::can_repeat(bool sent) const {
  return whole_ && (!sent || (body_.size() <= limit_ && http::is_idempotent(options.head->method)));
}

void HeldRequest::send_to(http::Channel& backend) const {
  backend.send_head(*options.head);
  body_.for_each([&](std::string_view bytes) { backend.send_data(bytes); });
  if (complete_) backend.send_end(trailers());
}

void Attempt::start(upstream::Lease lease) {
  stop();
  lease_ = std::move(lease);
  resent_ = false;
  started_ = net::now();
  lease_->await_answer(*this,
                       3 * request_.options.key_hash + telemetry::key_hash(request_.options.head->target));
  open(false);
}

void Attempt::open(bool fresh) {
  channel_.reset();
  const SendOptions& options = request_.options;
  // The backend forgets a login with its connection, so that is kept for as long as the client's.
  const Duration idle = options.carries_login() ? Duration(1h) : pool().settings().timeouts.idle;
  channel_ = connections().open(*this, {options.connect_timeout, idle, options.head_limit, fresh});
  connected_ = channel_->established() ? std::optional(net::now()) : std::nullopt;
  answered_ = blocked_ = invited_ = false;
  if (options.addresser != nullptr) options.addresser->address_to(*lease_.backend());
  request_.send_to(*channel_);
  if (paused_) channel_->pause();
  watch();
}

http::ClientPool& Attempt::connections() {
  const SendOptions& options = request_.options;
  const upstream::Endpoint& endpoint = *lease_->endpoint();
  // An upgrade takes a connection for itself, which HTTP/2 cannot give.
  const auto version = options.head->websocket ? config::HttpVersion::http1 : endpoint.version;
  const bool is_private = options.private_connections && (options.private_connections->carry_login ||
                                                          endpoint.proxy_protocol != net::ProxyProtocol::off);
  if (!is_private && !pool().settings().server_name_from_host) return lease_->connections(version);

  std::string name;
  if (pool().settings().server_name_from_host && is_host_name(options.head->host_name()))
    name = text::lower(options.head->host_name());
  special_connections_ = is_private ? options.private_connections->to(lease_.backend(), version, name)
                                    : lease_->connections(version, name);
  return *special_connections_;
}

// An HTTP/2 server takes a window's worth of a body before it gets to say that it wants none of it.
bool Attempt::may_be_refused() const {
  constexpr std::size_t largest_usual_window = std::size_t{1} << 20;
  constexpr std::size_t queued_before_congestion = std::size_t{64} * 1024;
  if (!channel_ || !connected_) return true;
  return Waiter::is_linked() && lease_->endpoint()->version == config::HttpVersion::http2 &&
         (request_.size() <= largest_usual_window + queued_before_congestion || channel_->congested());
}

void Attempt::stop() {
  Waiter::unlink();
  timer_.cancel();
  channel_.reset();
  special_connections_.reset();
  lease_.end();
}

void Attempt::send_data(std::string_view bytes) {
  if (!channel_) return;
  channel_->send_data(bytes);
  if (!timer_.armed() || !std::exchange(invited_, true)) watch();
}

void Attempt::send_end() {
  if (!channel_) return;
  channel_->send_end(request_.trailers());
  watch();
}

void Attempt::set_paused(bool paused) {
  if (std::exchange(paused_, paused) == paused || !channel_) return;
  if (paused) {
    channel_->pause();
  } else {
    channel_->resume();
  }
  watch();
}

net::StreamPtr Attempt::take_stream() {
  timer_.cancel();
  return std::exchange(channel_, nullptr)->take_stream();
}

// The backend's time runs only while it is the one that everybody waits for.
void Attempt::watch() {
  blocked_ = blocked_ || channel_->congested();
  const bool its_turn = request_.complete() ? !answered_ : !invited_ && request_.withheld();
  const bool waiting = connected_ && !paused_ && (its_turn || blocked_);
  if (waiting) {
    timer_.expire_in(request_.options.response_timeout);
  } else {
    timer_.cancel();
  }
}

void Attempt::on_timeout() {
  // It may still be reading a body that the kernel took long ago.
  if (!timer_.extend_to(channel_->last_sent() + request_.options.response_timeout))
    on_failure({http::Fault::timeout});
}

void Attempt::on_head(http::Head& response) {
  if (!connected_) connected_ = net::now();
  invited_ = invited_ || response.status == 100 || !response.is_interim();
  if (response.is_interim()) {
    if (interim_heads_ == most_interim_heads) return;
    ++interim_heads_;
  } else {
    lease_->note_answer(*this, net::now() - started_);
    pool().report_status(*lease_.backend(), response.status);
  }
  watch();
  listener_.on_head(response);
}

void Attempt::on_data(std::string_view bytes) {
  watch();
  listener_.on_data(bytes);
}

void Attempt::on_spliced(std::size_t count) {
  watch();
  listener_.on_spliced(count);
}

void Attempt::on_end(const http::Fields& trailers) {
  answered_ = true;
  watch();
  listener_.on_end(trailers);
}

void Attempt::on_writable() {
  blocked_ = false;
  if (!connected_) {
    connected_ = net::now();
    pool().report_connected(*lease_.backend());
  }
  watch();
  listener_.on_writable();
}

void Attempt::on_failure(const http::Failure& failure) {
  if (failure.stale && !std::exchange(resent_, true) && request_.can_repeat(failure.sent)) {
    pool().retry_budget().charge();
    return open(true);
  }
  // A client that chooses the server name can choose one that the backend has no certificate for.
  const bool is_tls = failure.fault == http::Fault::tls || failure.fault == http::Fault::certificate;
  if (is_tls && pool().settings().server_name_from_host) {
    pool().note_failure(*lease_.backend(), failure);
  } else if (!answered_) {
    pool().report_failure(*lease_.backend(), failure, upstream::Casualty{request_.options.key_hash, true});
  }
  stop();
  listener_.on_failure(failure);
}

}  // namespace ringway::proxy
