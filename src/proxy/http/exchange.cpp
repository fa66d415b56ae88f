#include "proxy/http/exchange.hpp"

#include "proxy/http/rewrite.hpp"
#include "route/keys.hpp"

namespace ringway::proxy {
namespace {

using Timeouts = config::Route::Timeouts;

constexpr http::Problem body_too_large = http::bad_request("the body is over the body_size limit", 413);
constexpr std::uint64_t worth_splicing = std::uint64_t{128} * 1024;
constexpr int client_left = 499;  // nginx's code, which log tools know

}  // namespace

Exchange::Exchange(HttpClient& client, http::ChannelPtr channel, http::Head& request)
    : client_(client), frontend_(client.port->frontend), channel_(std::move(channel)), request_(request) {
  channel_->set_listener(*this);
}

// The request

void Exchange::start(Sessions& sessions) {
  const ListenerPlan& listener = *frontend_->plan;
  const bool trusted = listener.trusts(client_.endpoints.client.ip);
  identify_client(trusted);

  const auto matched = listener.router.route(request_);
  if (!matched) return refuse(http::bad_request("dot segments change which route the path matches"));
  destination_ = &frontend_->destinations[*matched];
  const config::Route* route = destination_->route;
  if (destination_->pool) {
    dispatch_.pool = destination_->pool.get();
    const route::FoundKey found = route::find_key(
        destination_->key_rule(), dispatch_.pool->settings(),
        {client_.endpoints, notes_->client_ip, client_.server_name(), &request_}, notes_->key);
    dispatch_.key = found.key;
    issued_cookie_ = found.issued;
  }
  // Routes and keys have seen the request as it was sent. From here on it is changed.
  add_forwarded_fields(request_.fields, client_, client_.address, trusted);
  if (frontend_->access_log.enabled()) ensure_request_id(request_.fields);

  if (route != nullptr && route->redirect)
    return answer(redirect_answer(*route->redirect, request_, client_.secure));
  if (route != nullptr && route->respond) {
    return answer({http::answer_head(route->respond->status, route->respond->body), route->respond->body});
  }
  if (!destination_->pool) return refuse({404, "destination_not_found", "no route matches"});
  if (dispatch_.lacks_required_key()) return refuse(missing_key);
  if (request_.length.value_or(0) > listener.settings.limits.body_size.value_or(UINT64_MAX))
    return refuse(body_too_large);
  forward(sessions);
}

void Exchange::identify_client(bool trusted) {
  const auto forwarded = trusted ? forwarded_client(request_.fields, *frontend_->plan) : std::nullopt;
  if (forwarded) {
    notes_->client_ip = forwarded->text();
  } else {
    notes_->client_ip = client_.address;
  }
  notes_->error.clear();
  // Kept even while there is no access log, which a reload may add before this request ends.
  notes_->target = request_.target;
  notes_->host = request_.fields.find(http::Name::host).value_or("");
}

void Exchange::forward(Sessions& sessions) {
  if (const config::Route* route = destination_->route) {
    if (route->strip_prefix)
      request_.target = route::strip_prefix(request_, route->match.path_prefix.value_or("/"));
    apply_edits(request_.fields, route->request_headers);
  }
  const config::Pool& pool = dispatch_.pool->settings();
  if (pool.send_proxy_protocol != net::ProxyProtocol::off && !client_.private_connections) {
    client_.private_connections = std::make_shared<PrivateConnections>(client_.endpoints);
  }
  SendOptions options{dispatch_.pool,
                      &request_,
                      destination_->timeout(&Timeouts::connect, pool.timeouts.connect),
                      destination_->timeout(&Timeouts::response, pool.timeouts.response),
                      frontend_->settings().limits.header_size,
                      client_.private_connections};
  forwarder_ = make_replication(*this, dispatch_, options, sessions, destination_->pool);
  if (!forwarder_) forwarder_ = make_failover(*this, dispatch_, std::move(options));
  if (request_.has_body) watch_client();
  forwarder_->start();
}

void Exchange::on_data(std::string_view bytes) {
  received_ += bytes.size();
  if (received_ > frontend_->settings().limits.body_size.value_or(UINT64_MAX)) return refuse(body_too_large);
  forwarder_->send_data(bytes);
  if (forwarder_->congested()) {
    client_paused_ = true;
    channel_->pause();
  }
  watch_client();
}

void Exchange::on_end(const http::Fields& trailers) {
  request_done_ = true;
  forwarder_->send_end(trailers);
  if (response_done_) return finish();
  watch_client();
}

void Exchange::on_backend_writable() {
  if (!std::exchange(client_paused_, false)) return;
  channel_->resume();
  watch_client();
}

void Exchange::on_failure(const http::Failure& failure) {
  if (failure.fault == http::Fault::malformed)
    return refuse(http::bad_request("the request body is malformed"));
  finish(response_done_ ? "" : "client_closed");
}

// The client's time runs only while it is the one that everybody waits for.
void Exchange::watch_client() {
  if ((!request_done_ && !client_paused_) || backend_paused_) {
    client_timer_.expire_in(frontend_->settings().timeouts.idle);
  } else {
    client_timer_.cancel();
  }
}

void Exchange::on_client_timeout() {
  if (status_ != 0 && client_timer_.extend_to(channel_->last_sent() + frontend_->settings().timeouts.idle))
    return;
  refuse(http::bad_request("the client stalled", 408));
}

// The response

void Exchange::on_response_head(http::Head& response) {
  if (response.is_interim()) return channel_->send_head(response);
  status_ = response.status;
  answered_ = net::now();
  edit_response(response);
  channel_->send_head(response);
  if (status_ == 101 || (response.has_body && !response.length))
    dispatch_.pool->pin(*this, dispatch_.key, *lease().backend());
  if (status_ == 101) return open_tunnel();
  if (response.has_body && response.length.value_or(0) >= worth_splicing)
    forwarder_->splice_body_to(*channel_);
}

void Exchange::edit_response(http::Head& response) const {
  if (const auto& name = frontend_->settings().backend_header; name && lease())
    response.fields.set(*name, lease()->name());
  if (destination_ != nullptr && destination_->route != nullptr)
    apply_edits(response.fields, destination_->route->response_headers);
  if (!issued_cookie_) return;
  const bool secure = request_.fields.find(http::Name::x_forwarded_proto) == "https";
  if (const auto& cookie = dispatch_.pool->settings().sticky_cookie)
    add_sticky_cookie(response.fields, *cookie, dispatch_.key.text, secure);
}

void Exchange::on_response_data(std::string_view bytes) {
  channel_->send_data(bytes);
  on_response_progress(bytes.size());
}

void Exchange::on_response_progress(std::size_t count) {
  sent_ += count;
  backend_paused_ = backend_paused_ || channel_->congested();
  if (backend_paused_) forwarder_->set_paused(true);
  watch_client();
}

void Exchange::on_writable() {
  backend_paused_ = false;
  forwarder_->set_paused(false);
  watch_client();
}

void Exchange::on_response_end(const http::Fields& trailers) {
  response_done_ = true;
  channel_->send_end(trailers);
  // A backend that accepts an upload early still gets the rest of it. gRPC's status ends the whole call.
  if (request_done_ || !http::accepts_upload(status_) || http::is_grpc(request_)) finish();
}

void Exchange::on_backend_problem(const http::Problem& problem) {
  if (response_done_) return finish();
  refuse(problem);
}

void Exchange::open_tunnel() {
  count();
  client_timer_.cancel();
  tunnel_ = std::make_unique<Tunnel>(
      channel_->take_stream(), forwarder_->take_stream(),
      destination_->timeout(&Timeouts::tunnel, frontend_->settings().timeouts.tunnel),
      [this](std::string_view error) { finish(error); });
}

void Exchange::on_owner_changed() {
  refuse({503, "owner_changed", "the key has moved to another backend"});
}

// The end

void Exchange::answer(http::Answer answer) {
  status_ = answer.head.status;
  sent_ = request_.method == "HEAD" ? 0 : answer.body.size();
  edit_response(answer.head);
  send_answer(*channel_, answer.head, answer.body);
  finish();
}

void Exchange::refuse(const http::Problem& problem) {
  notes_->error = problem.type;
  if (status_ == 0) return answer(http::answer_to(problem, &request_));
  // Too late for a status, except in gRPC. Releasing an unfinished response aborts it.
  if (!response_done_ && http::is_grpc(request_) && !channel_->congested()) {
    http::Fields trailers;
    http::add_grpc_status(trailers, problem);
    channel_->send_end(trailers);
  }
  finish();
}

const upstream::Lease& Exchange::lease() const {
  static const upstream::Lease none;
  return forwarder_ ? forwarder_->lease() : none;
}

void Exchange::count() {
  if (std::exchange(counted_, true)) return;
  if (status_ == 0) status_ = client_left;
  const telemetry::ListenerName listener = frontend_->plan->stats->name;
  if (dispatch_.pool == nullptr) return frontend_->counters.responses.count(listener, status_);
  upstream::PoolCounters& pool = dispatch_.pool->counters();
  pool.durations.observe(net::now() - dispatch_.started);
  if (!lease()) return pool.responses.count(listener, status_);
  lease()->counters().responses.count(listener, status_);
  dispatch_.pool->count_selection(lease());
}

void Exchange::finish(std::string_view error) {
  if (!error.empty()) notes_->error = error;
  unpin();
  client_timer_.cancel();
  if (tunnel_) tunnel_->close();
  count();
  if (frontend_->access_log.enabled()) log();
  forwarder_.reset();
  channel_.reset();
  retire();
}

void Exchange::log() const {
  auto record =
      dispatch_.record(*frontend_, notes_->client_ip, http::version_text(request_.version), lease());
  record.request = &request_;
  record.target = notes_->target;
  record.host = notes_->host;
  record.status = status_;
  record.error = notes_->error;
  record.received = tunnel_ ? tunnel_->from_client() : received_;
  record.sent = tunnel_ ? tunnel_->from_backend() : sent_;
  record.answered = answered_;
  frontend_->access_log.write(record);
}

}  // namespace ringway::proxy
