// How a pool's members change: staged from the configuration and DNS, checked, and then committed.
#include <algorithm>

#include "telemetry/log.hpp"
#include "upstream/member.hpp"

namespace ringway::upstream {
namespace {

// Spreads a large pool's checks out, so that they do not all need a descriptor at once.
constexpr std::chrono::microseconds check_stagger{100};

std::shared_ptr<const Endpoint> endpoint_of(const Discovered& found, const PoolPlan& plan) {
  const config::Pool& settings = *plan.settings;
  Endpoint endpoint{
      found.address, found.resolved, plan.tls, {}, settings.protocol, settings.send_proxy_protocol};
  if (settings.tls) {
    std::string own_name = found.address.kind == Address::Kind::ip ? found.address.ip.text() : "localhost";
    if (found.address.kind == Address::Kind::host) own_name = found.address.name;
    endpoint.tls_name =
        settings.tls->server_name.value_or(found.looked_up_as.empty() ? own_name : found.looked_up_as);
    if (endpoint.tls_name.ends_with('.')) endpoint.tls_name.pop_back();
  }
  return std::make_shared<Endpoint>(std::move(endpoint));
}

}  // namespace

PoolPlan::PoolPlan(config::Pool pool) : settings(std::make_shared<config::Pool>(std::move(pool))) {
  if (settings->tls) tls = std::make_shared<net::TlsClientContext>(*settings->tls);
}

std::vector<Problem> Pool::problems_with(const PoolPlan& plan) const {
  const config::Pool& next = *plan.settings;
  if (!current_.roster || next.balance != config::Balance::hash ||
      next.backends != current_.roster->settings->backends)
    return {};
  return validate(current_.roster->identities, next.placement);
}

void Pool::configure(PoolPlan plan) {
  plan_ = std::move(plan);
  // The old discovery holds the last good answers until the new one has taken them over.
  const auto previous = std::exchange(
      discovery_,
      std::make_unique<Discovery>(host_.directory, plan_->settings->backends, [this] { stage(staged_); }));
  const auto superseded = std::exchange(staged_, std::nullopt);
  stage(superseded);
}

void Pool::stage(const std::optional<Lineup>& superseded) {
  auto found = discovery_->members();
  if (!found || !plan_) return;
  const config::Pool& settings = *plan_->settings;
  const auto is_unresolved = [](const Discovered& member) { return member.resolved.empty(); };
  if (is_serving() && std::ranges::all_of(*found, is_unresolved)) {
    return log::warn("pool {}: none of its new names resolves; the old members serve until one does",
                     settings.name);
  }
  const auto roster = std::make_shared<Roster>(Roster{plan_->settings, {}, {}});
  for (const Discovered& member : *found) roster->identities.push_back(member.identity);

  const auto problems = validate(roster->identities,
                                 settings.balance == config::Balance::hash ? settings.placement : Options{});
  if (!problems.empty()) {
    log::error("pool {}: cannot take the members that DNS gives: {}", settings.name,
               problems.front().message);
    if (current_.roster) return;
    found->clear();
    roster->identities.clear();
  }

  Lineup next{roster, {}, {}};
  for (std::size_t i = 0; i < found->size(); ++i) {
    const auto endpoint = endpoint_of((*found)[i], *plan_);
    const auto& member = next.members.emplace_back(member_for((*found)[i], superseded));
    member->health.configure(member->resolved.empty() ? std::nullopt : settings.health_check, endpoint,
                             i * check_stagger);
    roster->members.push_back({member->standing->stats, endpoint, (*found)[i].max_requests});
    next.by_name.emplace(roster->identities[i].name, i);
  }
  staged_ = std::move(next);
  commit_if_checked();
}

std::shared_ptr<Pool::Member> Pool::member_for(const Discovered& found,
                                               const std::optional<Lineup>& superseded) {
  std::shared_ptr<Standing> standing;
  for (const Lineup* known : {&std::as_const(current_), superseded ? &*superseded : nullptr}) {
    if (known == nullptr) continue;
    const auto entry = known->by_name.find(found.identity.name);
    if (entry == known->by_name.end()) continue;
    const auto& member = known->members[entry->second];
    if (member->resolved == found.resolved) return member;
    standing = member->standing;
  }
  if (!standing)
    standing = std::make_shared<Standing>(
        Standing{std::make_shared<BackendStats>(found.identity.name, host_.workers)});
  return std::make_shared<Member>(*this, standing, found.resolved);
}

void Pool::commit_if_checked() {
  if (!staged_) return;
  // With nobody serving there is nothing to wait for: newcomers count as up, as they do at the start.
  const bool was_serving = is_serving();
  const auto is_unchecked_newcomer = [&](const std::shared_ptr<Member>& member) {
    const auto known = find(member->standing->stats->name);
    return member->health.awaits_first_check() && !(known && current_.members[*known] == member);
  };
  if (was_serving && std::ranges::any_of(staged_->members, is_unchecked_newcomer)) return;

  const Lineup previous = std::exchange(current_, std::move(*staged_));
  staged_.reset();
  for (const auto& member : current_.members) {
    const auto known = previous.by_name.find(member->standing->stats->name);
    const bool was_healthy = known != previous.by_name.end() && previous.members[known->second]->healthy();
    if (was_serving && !was_healthy && member->healthy()) welcome(*member->standing, "");
  }
  rebuild();
}

}  // namespace ringway::upstream
