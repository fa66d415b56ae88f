// How a pool's members change: staged from the configuration and DNS, checked, and then committed.
#include <algorithm>

#include "telemetry/log.hpp"
#include "upstream/member.hpp"

namespace ringway::upstream {
namespace {

// Spreads a large pool's checks out, so that they do not all need a descriptor at once.
constexpr std::chrono::microseconds check_stagger{100};

std::string tls_name_of(const Discovered& found, const net::ClientTls& tls) {
  std::string own_name = found.address.kind == Address::Kind::ip ? found.address.ip.text() : "localhost";
  if (found.address.kind == Address::Kind::host) own_name = found.address.name;
  std::string name = tls.server_name.value_or(found.looked_up_as.empty() ? own_name : found.looked_up_as);
  if (name.ends_with('.')) name.pop_back();
  return name;
}

std::shared_ptr<const Endpoint> endpoint_of(const Discovered& found, const PoolPlan& plan) {
  const config::Pool& settings = *plan.settings;
  return std::make_shared<Endpoint>(Endpoint{found.address, found.resolved, plan.tls,
                                             settings.tls ? tls_name_of(found, *settings.tls) : "",
                                             settings.protocol, settings.send_proxy_protocol});
}

void configure_checks(HealthMonitor& monitor, const Discovered& found, const PoolPlan& plan,
                      Endpoint endpoint, net::Clock::duration delay) {
  std::optional<config::HealthCheck> check = plan.settings->health_check;
  if (!found.checked || found.resolved.empty() || found.presence == Presence::absent) check.reset();
  if (check) {
    if (found.check_port) check->port = found.check_port;
    endpoint.version = check->protocol;
    endpoint.proxy_protocol = check->send_proxy_protocol;
    if (!check->tls) endpoint.tls.reset();
    if (const auto& own = plan.settings->check_tls) {
      endpoint.tls = plan.check_tls;
      endpoint.tls_name = tls_name_of(found, *own);
    }
    if (std::string_view name = found.looked_up_as; !check->host && !name.empty())
      check->host = fmt::format("{}:{}", name.substr(0, name.size() - (name.ends_with('.') ? 1 : 0)),
                                check->port.value_or(found.address.port));
  }
  monitor.configure(check, std::make_shared<Endpoint>(std::move(endpoint)), delay);
}

}  // namespace

PoolPlan::PoolPlan(config::Pool pool) : settings(std::make_shared<config::Pool>(std::move(pool))) {
  if (settings->tls) tls = std::make_shared<net::TlsClientContext>(*settings->tls);
  if (settings->check_tls) check_tls = std::make_shared<net::TlsClientContext>(*settings->check_tls);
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
  const auto is_unresolved = [](const Discovered& member) {
    return member.resolved.empty() && member.presence != Presence::absent;
  };
  // A source that had members and now lists none means it. New settings that give none may be a mistake.
  const bool emptied = found->empty() && current_.roster && current_.roster->settings == plan_->settings;
  if (is_serving() && !emptied && std::ranges::all_of(*found, is_unresolved)) {
    return log::warn("pool {}: none of its new names resolves; the old members serve until one does",
                     settings.name);
  }
  const auto roster = std::make_shared<Roster>(Roster{plan_->settings, {}, {}});
  for (const Discovered& member : *found) roster->identities.push_back(member.identity);

  const auto problems = validate(roster->identities,
                                 settings.balance == config::Balance::hash ? settings.placement : Options{});
  if (!problems.empty()) {
    log::error("pool {}: cannot take the members that discovery gives: {}", settings.name,
               problems.front().message);
    if (current_.roster) return;
    found->clear();
    roster->identities.clear();
  }

  Lineup next{roster, {}, {}};
  for (std::size_t i = 0; i < found->size(); ++i) {
    const auto endpoint = endpoint_of((*found)[i], *plan_);
    const auto& member = next.members.emplace_back(member_for((*found)[i], superseded));
    // One that stops, or has stopped, does not wait for the newcomers' checks.
    if (const auto serving = find(roster->identities[i].name);
        serving && (*found)[i].presence != current_.members[*serving]->presence) {
      if ((*found)[i].presence > current_.members[*serving]->presence)
        current_.members[*serving]->follow((*found)[i]);
      rebuild_soon();
    }
    member->follow((*found)[i]);
    configure_checks(member->health, (*found)[i], *plan_, *endpoint, i * check_stagger);
    if (settings.backend_cookie || (settings.sticky_cookie && settings.sticky_cookie->pin))
      roster->by_pin.emplace(pin_token(roster->identities[i].name), static_cast<std::uint16_t>(i));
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
    const bool same_existence =
        (member->presence == Presence::absent) == (found.presence == Presence::absent);
    if (member->resolved == found.resolved && same_existence) return member;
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
    return member->health.awaits_first_check() && !index_of(*member);
  };
  if (was_serving && std::ranges::any_of(staged_->members, is_unchecked_newcomer)) return;

  const Lineup previous = std::exchange(current_, std::move(*staged_));
  staged_.reset();
  start_ramps(previous, was_serving);
  pardon_changed(previous);
  keep_departed(previous);
  rebuild();
}

void Pool::start_ramps(const Lineup& previous, bool was_serving) {
  const auto& slow_start = current_.roster->settings->slow_start;
  for (std::size_t i = 0; i < current_.members.size(); ++i) {
    const Member& member = *current_.members[i];
    const Backend& identity = current_.roster->identities[i];
    Ramp& ramp = member.standing->ramp;
    const bool drained = member.standing->drained;
    if (!drained && (!slow_start || ramp.end <= net::now() || ramp.kept_weight >= identity.weight)) ramp = {};
    if (!was_serving || !member.healthy()) continue;

    const auto known = previous.by_name.find(identity.name);
    const Backend* was =
        known == previous.by_name.end() ? nullptr : &previous.roster->identities[known->second];
    const Member* before = was == nullptr ? nullptr : previous.members[known->second].get();
    const bool joins =
        was == nullptr || (was->weight == 0 && identity.weight > 0) || (was->backup && !identity.backup);
    // A name that keeps one of its addresses is still the same server.
    if (joins || !before->healthy() ||
        std::ranges::find_first_of(member.resolved, before->resolved) == member.resolved.end()) {
      welcome(*member.standing, "");
      ramp.joins = joins && !drained;
    } else if (identity.weight > was->weight && slow_start && !drained) {
      ramp = ramp.raised(was->weight, identity.weight, net::now(), *slow_start);
    }
  }
}

}  // namespace ringway::upstream
