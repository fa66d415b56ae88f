#include "upstream/health/inquiry.hpp"

namespace ringway::upstream {
namespace {

constexpr Duration pause_after_failure = 500ms;
constexpr std::uint32_t rounds_between_comparisons = 30;
constexpr std::size_t head_limit = std::size_t{64} * 1024;

http::Head probe_request(const std::optional<config::HealthCheck>& check, const Endpoint& endpoint) {
  // This asks about the server itself, so no application has a reason to act on it.
  http::Head request{.method = "OPTIONS", .target = "*"};
  if (check && check->type == config::HealthCheck::Type::http && !check->port)
    request = {.method = check->method, .target = check->path};
  request.fields.add("Host", check && check->host ? *check->host : endpoint.address.authority());
  request.fields.add("User-Agent", "ringway-health-check");
  return request;
}

}  // namespace

Inquiry::Inquiry(Terms terms, std::function<void(Evidence)> report)
    : terms_(std::move(terms)), report_(std::move(report)) {
  ask(terms_.suspect);
}

void Inquiry::ask(const std::shared_ptr<const Endpoint>& endpoint) {
  connections_ =
      make_client_pool(endpoint, endpoint->version, net::proxy_header(endpoint->proxy_protocol, {}));
  channel_ = connections_->open(*this, {terms_.patience, 0s, head_limit});
  channel_->send_head(probe_request(terms_.check, *endpoint));
  channel_->send_end(http::no_trailers);
  patience_.expire_in(terms_.patience);
}

void Inquiry::hang_up() {
  patience_.cancel();
  channel_.reset();
  connections_.reset();
}

void Inquiry::on_failure(const http::Failure& failure) {
  if (failure.fault != http::Fault::shortage)
    return conclude(failure.fault == http::Fault::connect_timeout ? Reaction::silence : Reaction::failure);
  hang_up();
  pause_.expire_in(pause_after_failure);
}

void Inquiry::conclude(Reaction reaction) {
  hang_up();
  // What is normal may change with a new version of the backends.
  if (!suspects_ && ++rounds_ % rounds_between_comparisons == 0) peers_.reset();
  if (suspects_) {
    peers_ = std::exchange(reaction, *suspects_);
    suspects_.reset();
  } else if (reaction != Reaction::answer && !peers_) {
    suspects_ = reaction;
    return pause_.expire_in(0s);
  }
  // A probe is always waiting at a silent backend, so its first sign of life ends the ejection.
  pause_.expire_in(reaction == Reaction::silence ? 0s : pause_after_failure);
  if (reaction <= peers_.value_or(Reaction::answer)) return report_(Evidence::probe_answered);
  report_(reaction == Reaction::silence ? Evidence::probe_unanswered : Evidence::probe_fails);
}

void Inquiry::dispose() {
  hang_up();
  pause_.cancel();
  retire();
}

}  // namespace ringway::upstream
