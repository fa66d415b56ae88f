#include "route/succession.hpp"

#include <algorithm>

namespace ringway::route {
namespace {

using Kind = expr::Source::Kind;

// There always is one, since the last matches everything.
std::size_t first_covering(const RouteTable& table, const Matcher& matcher) {
  const auto covers = [&](const Matcher& candidate) { return candidate.covers(matcher); };
  return static_cast<std::size_t>(std::ranges::find_if(table.matchers(), covers) - table.matchers().begin());
}

bool shares_a_pool(const RoutePlan& one, const RoutePlan& other) {
  return std::ranges::any_of(one.outlets(), [&](const Outlet& outlet) {
    return outlet.pool && other.outlet_to(*outlet.pool) != nullptr;
  });
}

class Follower {
 public:
  Follower(const RouteTable& before, const RouteTable& after) : before_(before), after_(after) {
    for (const Matcher& matcher : after.matchers()) old_takers_.push_back(first_covering(before, matcher));
  }

  // `requests` are those of the old route at `index`, or some of them.
  Succession follow(std::size_t index, const Matcher& requests) const {
    const RoutePlan& old_plan = before_.plans()[index];
    const std::size_t taker = first_covering(after_, requests);
    Succession found{&old_plan, &after_.plans()[taker], after_.matchers()[taker].match() == requests.match()};
    for (std::size_t earlier = 0; earlier < taker; ++earlier) {
      const Matcher& rival = after_.matchers()[earlier];
      const RoutePlan& plan = after_.plans()[earlier];
      // What an earlier route took before was never this one's.
      if (old_takers_[earlier] < index || !rival.may_overlap(requests)) continue;
      // Patterns cannot be compared, so a new one that leads to the same pool is taken for this route,
      // edited.
      if (!found.same_match && rival.match().path_regex && shares_a_pool(old_plan, plan) && is_new(rival)) {
        found.after = &plan;
        break;
      }
      found.rivals.push_back(&plan);
    }
    return found;
  }

 private:
  bool is_new(const Matcher& matcher) const {
    return std::ranges::find(before_.matchers(), matcher.match(), &Matcher::match) ==
           before_.matchers().end();
  }

  const RouteTable& before_;
  const RouteTable& after_;
  std::vector<std::size_t> old_takers_;  // for each new route, the first old one that covers it
};

bool believes_the_same(const RouteTable& before, const RouteTable& after) {
  const auto reads_fields = [](const RouteTable& table) {
    return table.listener().protocol == config::Protocol::http && !table.trusted_proxies().empty();
  };
  if (reads_fields(before) != reads_fields(after)) return false;
  return !reads_fields(before) ||
         (before.trusted_proxies() == after.trusted_proxies() &&
          before.listener().habits.client_header == after.listener().habits.client_header);
}

}  // namespace

std::vector<Succession> follow(const RouteTable& before, const RouteTable& after) {
  const Follower follower(before, after);
  std::vector<Succession> all;
  for (std::size_t index = 0; index < before.plans().size(); ++index) {
    const Matcher& requests = before.matchers()[index];
    if (first_covering(before, requests) < index) continue;
    Succession whole = follower.follow(index, requests);
    if (whole.same_match && whole.rivals.empty()) {
      all.push_back(std::move(whole));
      continue;
    }
    for (const std::string& host : requests.hosts()) {
      const Matcher part = requests.for_host(host);
      if (first_covering(before, part) >= index) all.push_back(follower.follow(index, part));
    }
  }
  return all;
}

std::string_view changes_meaning(const expr::Value& value, const RouteTable& before,
                                 const RouteTable& after) {
  const config::Listener& was = before.listener();
  const config::Listener& now = after.listener();
  // A template is still present without one of its sources.
  for (const expr::Source& source : value.sources()) {
    const expr::Value part = expr::Value::of({source});
    if (config::Offer(was).has(part) != config::Offer(now).has(part))
      return was.protocol == now.protocol ? "tls" : "protocol";
  }
  const bool names_client =
      value.uses(Kind::client_ip) || value.uses(Kind::client_port) || value.uses(Kind::binary_client_ip);
  if ((names_client || value.uses(Kind::scheme)) && !believes_the_same(before, after))
    return was.protocol == now.protocol ? "trusted_proxies" : "protocol";
  if (value.uses(Kind::scheme) && was.tls.has_value() != now.tls.has_value()) return "tls";
  if (!names_client && !value.uses(Kind::flow)) return {};
  if (was.proxy_protocol != now.proxy_protocol) return "proxy_protocol";
  if (now.proxy_protocol) return {};
  const bool gains_or_loses_addresses =
      (was.listen.kind == Address::Kind::path) != (now.listen.kind == Address::Kind::path);
  return gains_or_loses_addresses || (value.uses(Kind::flow) && !overlap(was.listen, now.listen)) ? "listen"
                                                                                                  : "";
}

// Under weighted rendezvous, each pool draws an exponential time for a key, at its weight as the rate, and
// the first wins. A key stays if its pool's draw wins under both sets of rates.
double share_kept(const RoutePlan& before, const Outlet& from, const RoutePlan& after, const Outlet& to) {
  if (from.pool != to.pool) return to.share;
  double rates = 0;
  for (const Outlet& old_side : before.outlets()) {
    const Outlet* new_side = after.outlet_to(*old_side.pool);
    rates += std::max(old_side.share / from.share, new_side != nullptr ? new_side->share / to.share : 0);
  }
  for (const Outlet& new_side : after.outlets()) {
    if (before.outlet_to(*new_side.pool) == nullptr) rates += new_side.share / to.share;
  }
  return std::min(1 / (rates * from.share), 1.0);
}

}  // namespace ringway::route
