#include "import/nginx/routes.hpp"

#include <algorithm>
#include <ranges>
#include <stdexcept>
#include <utility>

#include "import/nginx/values/settings.hpp"

namespace ringway::import::nginx {
namespace {

bool has(const Conditions& all, const Condition& one) {
  return std::ranges::find(all, one) != all.end();
}

std::optional<bool> outcome_on(const Way& way, const Condition& condition) {
  if (has(way.conditions, condition)) return true;
  if (has(way.failed, condition)) return false;
  if (condition.not_all.size() == 1) {
    const std::optional<bool> inner = outcome_on(way, condition.not_all.front());
    return inner ? std::optional(!*inner) : std::nullopt;
  }
  // What the location has settled about the path.
  for (const Condition& known : way.conditions) {
    const bool is_about_it =
        known.not_all.empty() && condition.not_all.empty() && known.subject == condition.subject;
    if (!is_about_it || known.test.texts.size() != 1) continue;
    const Text start = known.test.texts.front();
    if (known.test.kind == Test::Kind::is) return Condition{start, condition.test}.outcome();
    if (known.test.kind == Test::Kind::starts_with)
      return Condition{start + known.subject, condition.test}.outcome();
  }
  return condition.outcome();
}

// In the order of the text, as `allow` and `deny` are one list.
std::vector<const Directive*> rules_in(const Scope& scope) {
  for (const Directive* block : scope.blocks()) {
    std::vector<const Directive*> rules = block->all("allow");
    for (const Directive* rule : block->all("deny")) rules.push_back(rule);
    std::ranges::sort(rules);
    if (!rules.empty()) return rules;
  }
  return {};
}

}  // namespace

bool Routes::branch(const Way& way, const Conditions& conditions, const std::function<void(Way&)>& follow) {
  constexpr std::size_t max_depth = 100;
  Conditions open;
  for (const Condition& condition : conditions) {
    module_.budget.spend(8, way.scope.block());
    const std::optional<bool> outcome = outcome_on(way, condition);
    if (outcome == false) return true;
    if (!outcome) open.push_back(condition);
  }
  Way inner = way;
  inner.conditions.insert(inner.conditions.end(), open.begin(), open.end());
  const Conditions entered = inner.conditions;
  const auto refuse_rest = [&](const Untranslatable& failure) {
    module_.report(failure);
    refuse(routes_.emplace_back(Route{entered, {}}).action, failure.place);
  };
  module_.budget.spend(128 + 16 * entered.size(), way.scope.block());
  try {
    if (++inner.depth > max_depth) give_up(way.scope.block(), "a request can pass over 100 conditions here");
    follow(inner);
  } catch (const Untranslatable& failure) {
    refuse_rest(failure);
  } catch (const std::length_error&) {
    refuse_rest({inner.scope.block().place,
                 inner.scope.block().text() + ": its variables are nested too deeply, or are too large"});
  }
  return !open.empty();
}

void Routes::branch_on(const Way& way, const Text& text, const std::function<bool(const Text&)>& is_settled,
                       const std::function<void(Way&, const Text&)>& follow) {
  const std::size_t first_open = text.head().empty() ? 0 : 1;
  if (is_settled(text) || first_open >= text.pieces().size() ||
      text.pieces()[first_open]->kind != Piece::Kind::choice) {
    branch(way, {}, [&](Way& inner) { follow(inner, text); });
    return;
  }
  const Piece& choice = *text.pieces()[first_open];
  std::vector<Case> cases = choice.cases;
  cases.push_back({});
  for (std::size_t i = 0; i < cases.size(); ++i) {
    Condition condition{choice.subject, cases[i].test};
    // A share depends on those before it, so ask which one the whole table gives.
    if (condition.test.kind == Test::Kind::split) {
      std::vector<Case> shares;
      for (std::size_t j = 0; j <= i; ++j) shares.push_back({cases[j].test, j == i ? "yes" : ""});
      condition = {Text::choice(choice.subject, shares), {Test::Kind::is, {"yes"}}};
    }
    const Text known = text.slice(0, first_open) + cases[i].then + text.slice(first_open + 1);
    if (!branch(way, {condition}, [&](Way& inner) { branch_on(inner, known, is_settled, follow); })) return;
  }
}

void Routes::add(const Way& way, Yaml action) {
  std::size_t weight = action.flow().size();
  for (const Condition& condition : way.conditions) weight += condition.subject.weight() / 4;
  module_.budget.spend(2 * weight, way.scope.block());
  if (action.origin.file.empty()) action.origin = way.scope.block().place;
  routes_.push_back({way.conditions, std::move(action)});
}

void Routes::write(Yaml& listener) {
  std::vector<const Route*> kept;  // the last first
  for (const Route& route : std::ranges::reverse_view(routes_)) {
    const auto is_demanded = [&](const Condition& condition) { return has(route.conditions, condition); };
    const Route* next = kept.empty() ? nullptr : kept.back();
    if (next == nullptr || !std::ranges::all_of(next->conditions, is_demanded) ||
        next->action != route.action || next->action.comment != route.action.comment) {
      kept.push_back(&route);
    }
  }
  // A listener does these by itself with what no route takes.
  const Yaml unrouted = Yaml::map(
      {{"respond", module_.is_http() ? Yaml::map({{"status", 404}}) : Yaml::map({{"close", true}})}});
  if (kept.size() > 1 && kept.front()->conditions.empty() && kept.front()->action == unrouted)
    kept.erase(kept.begin());
  for (const Route* route : std::ranges::reverse_view(kept)) {
    Yaml& written = listener["routes"].add(route->action);
    written["match"] = as_match(route->conditions);
    if (!module_.is_http() && !written.comment.empty()) written["respond"] = Yaml::map({{"close", true}});
  }
}

std::vector<Conditions> address_rules(const Way& way, const Module& module, std::string_view verdict,
                                      bool on_unix_socket) {
  std::vector<Conditions> found;
  std::vector<std::string> others;  // which an earlier rule has given the other verdict
  std::vector<std::string> run;
  Text client;
  const auto add = [&](const std::vector<std::string>& networks) {
    module.budget.spend(32 * others.size(), way.scope.block());
    Conditions& conditions = found.emplace_back();
    if (!networks.empty()) conditions.push_back({client, {Test::Kind::in_networks, networks}});
    if (!others.empty())
      conditions.push_back(Condition::unless({{client, {Test::Kind::in_networks, others}}}));
  };
  for (const Directive* rule : rules_in(way.scope)) {
    const std::string& whom = rule->args[0];
    const bool is_everybody = whom == "all" || (whom == "unix:" && on_unix_socket);
    if (is_everybody && rule->name == verdict) run.clear();
    if (rule->name != verdict && !run.empty()) add(std::exchange(run, {}));
    if (is_everybody && rule->name == verdict) add({});
    if (is_everybody) break;
    if (whom == "unix:") continue;
    if (client.empty()) client = module.variables.expand(*rule, "$remote_addr", way.bindings);
    (rule->name == verdict ? run : others).push_back(read_network(*rule, whom));
  }
  if (!run.empty()) add(run);
  return found;
}

}  // namespace ringway::import::nginx
