// Asks a pool whether a request may pass. Only a whole 2xx answer says yes.
#include <span>

#include <fmt/core.h>

#include "base/text.hpp"
#include "proxy/http/forwarder.hpp"
#include "proxy/http/lookalikes.hpp"
#include "proxy/http/rewrite.hpp"
#include "proxy/http/stages/stages.hpp"
#include "route/edits.hpp"
#include "route/readings.hpp"
#include "telemetry/log.hpp"

namespace ringway::proxy::stages {
namespace {

// Those that describe the body or would change the answer, and those by which services learn what was asked
// for.
bool is_withheld(std::string_view name) {
  constexpr auto names = std::to_array<std::string_view>(
      {"Expect", "Trailer", "Content-Type", "Content-Encoding", "Range", "If-Range", "If-Match",
       "If-None-Match", "If-Modified-Since", "If-Unmodified-Since", "Forwarded", "X-Forwarded-Host",
       "X-Forwarded-Proto", "X-Forwarded-Method", "X-Forwarded-Uri", "X-Original-URL", "X-Original-URI",
       "X-Original-Method", "X-Real-IP"});
  if (std::ranges::any_of(names, [&](std::string_view withheld) { return looks_like(name, withheld); }))
    return true;
  return looks_like(name, "X-Forwarded-For") && !text::iequals(name, "X-Forwarded-For");
}

// What other proxies say of the client, and some services can be told to believe.
bool is_proxys_word(std::string_view name) {
  constexpr auto names =
      std::to_array<std::string_view>({"X-ProxyUser-IP", "X-Envoy-External-Address", "CF-Connecting-IP",
                                       "True-Client-IP", "X-Forwarded-Port", "X-Auth-Request-Redirect"});
  return std::ranges::any_of(names, [&](std::string_view known) { return looks_like(name, known); });
}

// The service must see the host and the path that the routes saw.
void describe_request(http::Fields& fields, const http::Head& request) {
  std::string_view port = fields.find(http::Name::host).value_or("").substr(request.host_name().size());
  if (!request.host_name().empty() && port.starts_with('.')) port.remove_prefix(1);
  thread_local std::string host;
  host.assign(request.host_name()).append(port);
  for (char& letter : host) letter = text::lower(letter);
  if (fields.find(http::Name::x_forwarded_host) != host) fields.set("X-Forwarded-Host", host);
  fields.add("X-Forwarded-Method", request.method);
  std::string_view target = request.target;
  while (target.starts_with("//")) target.remove_prefix(1);  // or it would be read as a host
  fields.add("X-Forwarded-Uri", target);
}

bool write_question(http::Head& question, Transaction& transaction) {
  const config::Auth& auth = *transaction.line().settings.auth;
  const http::Head& request = transaction.request;
  question.clear();
  question.version = http::Version::http11;
  question.method = "GET";
  if (expr::append_target(question.target, auth.path, transaction.view) != expr::Written::done ||
      (!auth.path.constant() && route::has_dot_segment(question.target))) {
    return false;
  }
  if (question.target.ends_with('?')) question.target.pop_back();
  http::Fields& fields = question.fields;
  for (std::size_t i = 0; i < request.fields.size(); ++i) {
    const auto [id, name, value] = request.fields[i];
    if (!is_withheld(name) && (transaction.trusted_peer || !is_proxys_word(name)))
      fields.add(id, name, value);
  }
  const route::Request& view = transaction.view;
  add_forwarded_fields(fields, transaction.client, transaction.client.address, transaction.trusted_peer);
  // Some services believe the first address of a list, which is whatever the client claims.
  if (view.forwarded_client) fields.set("X-Forwarded-For", view.client_ip);
  if (view.https != transaction.client.secure) fields.set("X-Forwarded-Proto", view.https ? "https" : "http");
  if (!view.client_ip.empty()) fields.add("X-Real-IP", view.client_ip);
  describe_request(fields, request);
  if (transaction.frontend->access_log.enabled() && !view.sent_id())
    fields.set("X-Request-Id", view.new_id.text());

  thread_local http::Fields values;
  if (!route::evaluate_fields(values, auth.request_headers, view)) return false;
  route::apply_edits(fields, auth.request_headers, values);
  return true;
}

class Question final : public StageState, public net::Pooled<Question>, private Forwarder::Listener {
 public:
  explicit Question(Transaction& transaction) : transaction_(transaction) {
    dispatch_.pool = transaction.destination->auth_pool.get();
  }

  ~Question() override {
    dispatch_.leave_queue();
    if (!forwarder_ || !forwarder_->lease()) return;
    dispatch_.pool->count_selection(forwarder_->lease());
    dispatch_.pool->counters().durations.observe(net::now() - dispatch_.started);
  }

  Verdict start() {
    // The service's rules for /public must not admit /public/../admin.
    if (route::has_dot_segment(transaction_.request.target))
      return transaction_.refuse(http::bad_request("a path that needs a login must have no dot segment"));
    if (!write_question(heads_->question, transaction_))
      return transaction_.refuse(
          http::bad_request("a part of the request cannot stand in the question that authenticates it"));
    dispatch_.key = transaction_.line().auth_key.read(transaction_.view, heads_->key).key;
    if (dispatch_.lacks_required_key()) return transaction_.refuse(missing_key);
    transaction_.client.keep_connections_private(heads_->question, dispatch_);
    return send();
  }

  Verdict resume() {
    if (!forwarder_) return send();
    if (problem_) return fail(*problem_);
    if (!is_answered_) return Verdict::hold;
    dispatch_.pool->counters().results.count(heads_->answer.status >= 500);
    return admits() ? admit() : deny();
  }

 private:
  struct Heads {
    http::Head question;
    http::Head answer;
    std::string key;
  };

  Verdict send() {
    upstream::Lease lease = dispatch_.next_backend();
    if (!lease) return dispatch_.wait(transaction_.wake) ? Verdict::wait : fail(dispatch_.problem());
    const config::Pool::Timeouts& timeouts = dispatch_.pool->settings().timeouts;
    SendOptions options{
        dispatch_.pool,
        &heads_->question,
        timeouts.connect,
        timeouts.response,
        transaction_.frontend->settings().limits.header_size,
        transaction_.client.private_connections,
        telemetry::key_hash(dispatch_.key.text.empty() ? transaction_.request.target : dispatch_.key.text)};
    forwarder_ = start_failover(*this, dispatch_, std::move(options), std::move(lease));
    forwarder_->send_end(http::no_trailers);
    return Verdict::hold;
  }

  bool admits() const { return heads_->answer.status / 100 == 2; }

  Verdict admit() {
    const std::vector<std::string>& copied = transaction_.line().settings.auth->copy_headers;
    http::Fields& identity = transaction_.establish_identity();
    remove_lookalikes(transaction_.request.fields, copied);
    const http::Fields& given = heads_->answer.fields;
    for (std::size_t i = 0; i < given.size(); ++i) {
      const http::Fields::Field field = given[i];
      if (text::iequals(field.name, "Set-Cookie"))
        transaction_.notes->auth_cookies.add(field.name, field.value);
      if (std::ranges::none_of(copied,
                               [&](std::string_view name) { return text::iequals(field.name, name); }))
        continue;
      identity.add(field.name, field.value);
      transaction_.request.fields.add(field.name, field.value);
    }
    transaction_.note(Authenticated::admitted);
    return Verdict::go_on;
  }

  Verdict send_to_sign_in(const expr::Value& page) {
    std::string location;
    route::Request view = transaction_.view;
    view.identity = &heads_->answer.fields;
    if (expr::append_location(location, page, view) != expr::Written::done)
      return transaction_.refuse(http::bad_request("the request does not give a location to sign in at"));
    return reply_with_redirect(transaction_, 302, std::move(location));
  }

  Verdict deny() {
    const int status = heads_->answer.status;
    transaction_.note(status >= 500 ? Authenticated::error : Authenticated::denied);
    if (http::is_grpc(transaction_.request)) {
      if (status >= 500)
        return transaction_.refuse({status, "http_request_denied", "the authentication service has failed",
                                    http::GrpcStatus::unavailable});
      return transaction_.refuse(
          {status, "http_request_denied", "the authentication service has refused the call",
           status == 403 ? http::GrpcStatus::permission_denied : http::GrpcStatus::unauthenticated});
    }
    if (const auto& page = transaction_.line().settings.auth->sign_in; page && status == 401)
      return send_to_sign_in(*page);
    http::Answer answer{heads_->answer, std::move(body_)};
    answer.head.has_body = !answer.body.empty();
    if (!http::is_bodiless(answer.head.status)) answer.head.length = answer.body.size();
    answer.head.fields.remove(http::Name::trailer);
    return transaction_.reply(std::move(answer));
  }

  Verdict fail(http::Problem problem) {
    static log::Throttle complain;
    complain(log::Level::warn, "listener {}: cannot ask pool {} to authenticate a request: {}",
             transaction_.frontend->settings().name, dispatch_.pool->name(), problem.detail);
    const std::string detail = fmt::format("the authentication service has failed: {}", problem.detail);
    problem.detail = detail;
    dispatch_.pool->counters().results.count(true);
    transaction_.note(Authenticated::error);
    return transaction_.refuse(problem);
  }

  void on_response_head(http::Head& response) override {
    if (!response.is_interim()) heads_->answer = response;
  }

  void on_response_data(std::string_view bytes) override {
    constexpr std::size_t largest_answer = config::kib * config::kib;
    received_ += bytes.size();
    if (received_ > largest_answer)
      return on_backend_problem({502, "http_response_body_size", "its answer is over the limit of 1 MiB"});
    if (!admits()) body_ += bytes;
  }

  void on_response_end(const http::Fields&) override {
    is_answered_ = true;
    transaction_.wake.run_this_turn();
  }

  void on_backend_problem(const http::Problem& problem) override {
    if (is_answered_) return;  // a service may close its connection right after its answer
    problem_ = problem;
    transaction_.wake.run_this_turn();
  }

  void on_response_progress(std::size_t) override {}
  void on_backend_writable() override {}
  void on_queued(bool) override {}

  Transaction& transaction_;
  const net::Spares<Heads>::Ptr heads_ = net::Spares<Heads>::take();
  Dispatch dispatch_;
  std::string body_;
  std::size_t received_ = 0;
  bool is_answered_ = false;
  std::optional<http::Problem> problem_;
  net::Owned<Forwarder> forwarder_;
};

}  // namespace

void screen_trailers(const Transaction& transaction, http::Fields& trailers) {
  const Line& line = transaction.line();
  remove_lookalikes(trailers, line.reserved_fields);
  if (line.settings.auth) remove_lookalikes(trailers, line.settings.auth->copy_headers);
}

// A service's other fields may hold tokens.
std::string_view user_of(const Transaction& transaction) {
  const http::Fields& identity = *transaction.view.identity;
  for (std::size_t i = 0; i < identity.size(); ++i) {
    const std::string name = text::lower(identity[i].name);
    if (name.ends_with("user") || name.ends_with("username")) return identity[i].value;
  }
  return {};
}

Verdict drop_reserved_fields(Transaction& transaction) {
  remove_lookalikes(transaction.request.fields, transaction.line().reserved_fields);
  return Verdict::go_on;
}

Verdict ask_auth_pool(Transaction& transaction) {
  if (transaction.waiting) return static_cast<Question&>(*transaction.waiting).resume();
  transaction.waiting = std::make_unique<Question>(transaction);
  return static_cast<Question&>(*transaction.waiting).start();
}

}  // namespace ringway::proxy::stages
