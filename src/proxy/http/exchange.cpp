#include "proxy/http/exchange.hpp"

#include "proxy/http/stages/stages.hpp"

namespace ringway::proxy {
namespace {

using Timeouts = config::Route::Timeouts;

constexpr std::uint64_t worth_splicing = std::uint64_t{128} * 1024;
// nginx's codes, which log tools know.
constexpr int closed_unanswered = 444;
constexpr int client_left = 499;

}  // namespace

Exchange::Exchange(Sessions& sessions, HttpClient& client, http::ChannelPtr channel, http::Head& request)
    : sessions_(sessions), channel_(std::move(channel)), transaction_(client, request, wake_) {
  channel_->set_listener(*this);
  if (awaits_continue(request)) upload_ = Flow::awaited;
}

// The request

void Exchange::advance() {
  if (transaction_.destination == nullptr && stages::match(transaction_) == Verdict::answer) return answer();
  for (const auto& line = transaction_.line().stages; stage_ < line.size(); ++stage_) {
    const Verdict verdict = line[stage_](transaction_);
    if (verdict == Verdict::answer) return answer();
    if (verdict != Verdict::go_on) return wait(verdict);
    transaction_.waiting.reset();
  }
  forward();
}

void Exchange::wait(Verdict verdict) {
  const EarlyBody& early = transaction_.early_body();
  if (verdict == Verdict::wait || waits_ == Verdict::wait)
    channel_->set_cancel_on_close(verdict == Verdict::wait);
  waits_ = verdict;
  if (verdict == Verdict::read && upload_ == Flow::awaited) invite_body();
  if (verdict == Verdict::read && early.bytes.size() <= early.limit) resume_upload();
  if (transaction_.request.has_body) watch_client();
}

// The backend is then not asked, so that the client gets one invitation.
void Exchange::invite_body() {
  upload_ = Flow::open;
  channel_->send_head({.status = 100});
  transaction_.request.fields.remove(http::Name::expect);
}

void Exchange::forward() {
  HttpClient& client = transaction_.client;
  Dispatch& dispatch = transaction_.dispatch;
  const config::Pool& pool = dispatch.pool->settings();
  // Replicas cannot share a tunnel, and an offer that is ignored must not cost a write its copies.
  if (pool.replicate && !transaction_.request.websocket) transaction_.request.upgrade.clear();
  const http::Head& request = transaction_.request;
  SendOptions options{dispatch.pool,
                      &transaction_.request,
                      transaction_.timeout(&Timeouts::connect, pool.timeouts.connect),
                      transaction_.timeout(&Timeouts::response, pool.timeouts.response),
                      listener().limits.header_size,
                      client.private_connections,
                      telemetry::key_hash(dispatch.key.text.empty() ? request.target : dispatch.key.text)};
  forwarder_ = start_forwarder(*this, dispatch, std::move(options),
                               {std::move(transaction_.lease), std::move(transaction_.copies), sessions_,
                                transaction_.destination->pool});
  if (request.has_body) watch_client();

  const auto early = std::move(transaction_.early);
  if (!early) return;
  if (waits_ == Verdict::wait) channel_->set_cancel_on_close(false);
  early->bytes.for_each([&](std::string_view bytes) { forwarder_->send_data(bytes); });
  if (upload_ == Flow::done) forwarder_->send_end(early->trailers);
  if (!forwarder_->congested()) on_backend_writable();
}

void Exchange::on_data(std::string_view bytes) {
  received_ += bytes.size();
  if (received_ > transaction_.body_limit()) return refuse(body_too_large);
  EarlyBody* early = transaction_.early.get();
  if (early != nullptr) {
    early->bytes.append(bytes);
    if (waits_ == Verdict::read) wake_.run_this_turn();
  } else {
    forwarder_->send_data(bytes);
  }
  if (upload_ == Flow::awaited) upload_ = Flow::open;
  if (early != nullptr ? early->bytes.size() > early->limit : forwarder_->congested()) {
    upload_ = Flow::paused;
    channel_->pause();
  }
  watch_client();
}

void Exchange::on_end(const http::Fields& sent_trailers) {
  upload_ = Flow::done;
  std::optional<http::Fields> screened;
  if (!sent_trailers.empty()) stages::screen_trailers(transaction_, screened.emplace(sent_trailers));
  const http::Fields& trailers = screened ? *screened : sent_trailers;
  if (EarlyBody* early = transaction_.early.get()) {
    early->trailers = trailers;
    early->has_ended = true;
    if (waits_ == Verdict::read) wake_.run_this_turn();
  } else {
    forwarder_->send_end(trailers);
  }
  if (download_ == Flow::done) return finish();
  watch_client();
}

void Exchange::on_backend_writable() {
  transaction_.body_keys.reset();
  resume_upload();
}

void Exchange::resume_upload() {
  if (upload_ != Flow::paused) return;
  upload_ = Flow::open;
  channel_->resume();
  watch_client();
}

void Exchange::on_failure(const http::Failure& failure) {
  if (failure.fault == http::Fault::malformed)
    return refuse(http::bad_request("the request body is malformed"));
  finish(download_ == Flow::done ? "" : "client_closed");
}

Duration Exchange::idle_timeout() const {
  return transaction_.timeout(&Timeouts::idle, listener().timeouts.idle);
}

// The client's time runs only while it is the one that everybody waits for.
void Exchange::watch_client() {
  if (upload_ == Flow::open || download_ == Flow::paused) {
    client_timer_.expire_in(idle_timeout());
  } else {
    client_timer_.cancel();
  }
}

void Exchange::on_client_timeout() {
  if (status_ != 0 && client_timer_.extend_to(channel_->last_sent() + idle_timeout())) return;
  refuse(http::bad_request("the client stalled", 408));
}

// The response

void Exchange::on_response_head(http::Head& response) {
  if (upload_ == Flow::awaited && (response.status == 100 || !response.is_interim())) {
    upload_ = Flow::open;
    watch_client();
  }
  if (response.is_interim()) return channel_->send_head(response);
  status_ = response.status;
  answered_ = net::now();
  download_ = Flow::open;
  transaction_.body_keys.reset();
  stages::edit_response(transaction_, lease(), response);
  const bool is_endless = status_ == 101 || (response.has_body && !response.length);
  if (compresses()) compression_ = stages::Compression::start(transaction_, response, *this);
  channel_->send_head(response);
  if (is_endless) transaction_.dispatch.pool->pin(pin_, transaction_.dispatch.key, *lease().backend());
  if (status_ == 101) return open_tunnel();
  if (response.has_body && response.length.value_or(0) >= worth_splicing)
    forwarder_->splice_body_to(*channel_);
}

void Exchange::on_response_data(std::string_view bytes) {
  if (!compression_) return on_compressed(bytes);
  compression_->add_data(bytes);
  pace_backend();
}

void Exchange::on_compressed(std::string_view bytes) {
  if (!bytes.empty()) channel_->send_data(bytes);
  on_response_progress(bytes.size());
}

void Exchange::on_response_progress(std::size_t count) {
  sent_ += count;
  if (channel_->congested()) download_ = Flow::paused;
  if (download_ == Flow::paused || compression_) pace_backend();
  watch_client();
}

void Exchange::on_writable() {
  if (download_ == Flow::paused) download_ = Flow::open;
  if (forwarder_) pace_backend();
  watch_client();
}

void Exchange::pace_backend() {
  const bool paused = download_ == Flow::paused;
  if (compression_) compression_->set_paused(paused);
  forwarder_->set_paused(paused || (compression_ && compression_->is_behind()));
}

void Exchange::on_response_end(const http::Fields& trailers) {
  if (compression_) return compression_->add_end(trailers);
  end_response(trailers);
}

void Exchange::end_response(const http::Fields& trailers) {
  download_ = Flow::done;
  channel_->send_end(trailers);
  // A backend that accepts an upload early still gets the rest of it. gRPC's status ends the whole call.
  if (upload_ == Flow::done || !http::accepts_upload(status_) || http::is_grpc(transaction_.request))
    finish();
}

void Exchange::on_backend_problem(const http::Problem& problem) {
  if (download_ == Flow::done) return finish();
  // The response is whole, and only the rest of the upload has nowhere to go.
  if (compression_ && compression_->has_all_input()) {
    upload_ = Flow::done;
    return;
  }
  if (compression_) compression_->flush_now();
  if (channel_) refuse(problem);
}

void Exchange::open_tunnel() {
  count();
  client_timer_.cancel();
  tunnel_ = std::make_unique<Tunnel>(channel_->take_stream(), forwarder_->take_stream(),
                                     transaction_.timeout(&Timeouts::tunnel, listener().timeouts.tunnel),
                                     [this](std::string_view error) { finish(error); });
}

void Exchange::Pin::on_owner_changed() {
  exchange.refuse({503, "owner_changed", "the key has moved to another backend"});
}

// The end

void Exchange::answer() {
  if (!transaction_.answer) {
    status_ = closed_unanswered;
    return finish();
  }
  http::Answer& own = *transaction_.answer;
  stages::prepare_early_answer(transaction_);
  if (const auto id = transaction_.view.sent_id(); id && !transaction_.notes->error.empty())
    http::name_request(own, *id);
  stages::edit_response(transaction_, lease(), own.head);
  if (compresses()) stages::compress_answer(transaction_, own);
  status_ = own.head.status;
  sent_ = transaction_.request.method == "HEAD" ? 0 : own.body.size();
  send_answer(*channel_, own.head, own.body);
  finish();
}

void Exchange::refuse(const http::Problem& problem) {
  if (download_ == Flow::awaited) {
    transaction_.refuse(problem);
    return answer();
  }
  // Too late for a status, except in gRPC. Releasing an unfinished response aborts it.
  if (download_ != Flow::done && !tunnel_ && http::is_grpc(transaction_.request) && !channel_->congested()) {
    http::Fields trailers;
    http::add_grpc_status(trailers, problem);
    channel_->send_end(trailers);
  }
  finish(problem.type);
}

void Exchange::count() {
  if (status_ == 0) status_ = client_left;
  const Frontend& frontend = *transaction_.frontend;
  const Dispatch& dispatch = transaction_.dispatch;
  const telemetry::ListenerName name = frontend.plan->stats->name;
  const auto taken = net::now() - dispatch.started;
  frontend.counters.results.count(status_ >= 500);
  frontend.counters.durations.observe(taken);
  if (dispatch.pool == nullptr) return frontend.counters.responses.count(name, status_);
  upstream::PoolCounters& pool = dispatch.pool->counters();
  pool.results.count(status_ >= 500);
  pool.durations.observe(taken);
  if (!lease()) return pool.responses.count(name, status_);
  lease()->counters().responses.count(name, status_);
  dispatch.pool->count_selection(lease());
}

void Exchange::finish(std::string_view error) {
  if (!error.empty()) transaction_.notes->error = error;
  pin_.unpin();
  transaction_.dispatch.leave_queue();
  transaction_.waiting.reset();
  transaction_.body_keys.reset();
  compression_.reset();
  wake_.cancel_run();
  client_timer_.cancel();
  if (tunnel_) {
    tunnel_->close();
  } else {
    count();
  }
  if (transaction_.frontend->access_log.enabled()) log();
  forwarder_.reset();
  channel_.reset();
  retire();
}

void Exchange::log() const {
  const Transaction::Notes& notes = *transaction_.notes;
  auto record = transaction_.dispatch.record(*transaction_.frontend, notes.client_ip,
                                             http::version_text(transaction_.request.version), lease());
  record.request = &transaction_.request;
  record.target = notes.target;
  record.host = notes.host;
  record.status = status_;
  record.error = notes.error;
  record.received = tunnel_ ? tunnel_->from_client() : received_;
  record.sent = tunnel_ ? tunnel_->from_backend() : sent_;
  record.answered = answered_;
  record.request_id = transaction_.request.fields.find("X-Request-Id").value_or("");
  if (transaction_.destination != nullptr)
    record.route = transaction_.frontend->number_of(transaction_.destination->route);
  record.key_source = transaction_.key_source;
  record.stages = transaction_.results;
  if (transaction_.view.identity != nullptr) record.user = stages::user_of(transaction_);
  transaction_.frontend->access_log.write(record);
}

}  // namespace ringway::proxy
