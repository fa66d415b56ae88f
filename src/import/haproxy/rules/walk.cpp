#include "import/haproxy/rules/walk.hpp"

#include <algorithm>
#include <functional>
#include <span>

#include "import/haproxy/rules/acl.hpp"
#include "import/haproxy/rules/actions.hpp"
#include "import/haproxy/rules/guards.hpp"
#include "import/haproxy/rules/switching.hpp"

namespace ringway::import::haproxy {
namespace {

constexpr std::size_t max_routes = 10'000;
constexpr std::size_t max_depth = 64;

struct Step {
  const Rule* rule;
  const Proxy* section;
};

// Rules in the order in which HAProxy runs them, and what becomes of a request that gets past them all.
struct Program {
  std::vector<Step> steps;
  std::function<void(Request&)> end;

  void add(const Proxy& section, Phase first, Phase last) {
    const std::size_t start = steps.size();
    for (const auto& rule : section.rules) {
      const bool needs_http = rule->phase >= Phase::monitor && rule->phase != Phase::use_backend &&
                              rule->phase != Phase::use_server;
      // Rules that both sections have from one defaults section run once.
      const bool is_there = rule.use_count() > 1 &&
                            std::ranges::count(std::span(steps).first(start), rule.get(), &Step::rule) > 0;
      if (rule->phase >= first && rule->phase <= last && (section.is_http() || !needs_http) && !is_there)
        steps.push_back({rule.get(), &section});
    }
    std::ranges::stable_sort(std::span(steps).subspan(start), {},
                             [](const Step& step) { return step.rule->phase; });
  }

  // The step after the last of those that `at` shares its section and its kind with.
  std::size_t end_of_list(std::size_t at) const {
    const Step& step = steps[at];
    while (at < steps.size() && steps[at].section == step.section &&
           steps[at].rule->phase == step.rule->phase)
      ++at;
    return at;
  }
};

class Walk {
 public:
  Walk(Original& original, Pools& pools, std::set<Place>& reached)
      : original_(original), pools_(pools), reached_(reached) {}

  std::vector<Route> from(const Proxy& frontend, const Entrance& entrance) {
    Program program{{}, [this](Request& request) { use_default(request); }};
    program.add(frontend, Phase::connection, Phase::use_backend);
    origin_ = frontend.place;
    run(program, 0, {&entrance, &frontend});
    return std::move(routes_);
  }

 private:
  void run(const Program& program, std::size_t at, Request request) {
    while (at < program.steps.size()) {
      const std::optional<std::size_t> next = meet(program, at, request);
      if (!next) return;
      at = *next;
    }
    program.end(request);
  }

  // Routes the requests that meet `condition`. Returns whether others are left.
  bool branch(const Condition& condition, const std::function<void()>& route_them) {
    original_.spend(200 + 4 * facts_.size(), origin_);
    const Condition open = facts_.simplified(condition);
    if (open.is(false)) return true;
    if (path_.size() == max_depth) reject(origin_, "one request meets more than the limit of 64 conditions");
    const std::size_t known = facts_.size();
    const Place origin = origin_;
    facts_.learn(open, true);
    path_.push_back(open);
    route_them();
    path_.pop_back();
    facts_.rewind(known);
    facts_.learn(open, false);
    origin_ = origin;
    return !open.is(true);
  }

  // Returns the next step for the requests that are left, if any are.
  std::optional<std::size_t> meet(const Program& program, std::size_t at, Request& request) {
    const Rule& rule = *program.steps[at].rule;
    const Place& place = rule.action.place;
    const bool admits = is_listed(rule.action[0], "accept allow");
    if (why_harmless(rule) || (admits && program.end_of_list(at) == at + 1)) return at + 1;
    original_.spend(200 + 4 * facts_.size(), place);
    const Condition condition =
        facts_.simplified(read_condition(rule, {original_, request, rule.phase, place}));
    if (condition.is(false)) return at + 1;
    reached_.insert(place);
    origin_ = place;

    // Those whom "allow" does not let past are asked to log in: a common way to write "auth unless".
    const Rule* following = at + 1 < program.end_of_list(at) ? program.steps[at + 1].rule : nullptr;
    const bool guards_login =
        admits && following != nullptr && following->action[0] == "auth" && following->conditions.empty();
    if (const auto guard = guards_login ? find_guard(*following, !condition, request)
                                        : find_guard(rule, condition, request)) {
      if (guards_login) reached_.insert(following->action.place);
      const auto enforce = [&](Request& guarded) {
        add_stage(guards_login ? *following : rule, *program.steps[at].section, guard->question, guarded);
        return guards_login ? program.end_of_list(at) : at + 1;
      };
      if (guard->scope.is(true)) return enforce(request);
      branch(guard->scope, [&] {
        Request guarded = request;
        const std::size_t next = enforce(guarded);
        run(program, next, std::move(guarded));
      });
      return guards_login ? program.end_of_list(at) : at + 1;
    }
    if (report_specials(rule, condition))
      return branch(condition.widened(), [&] { refuse(place); }) ? std::optional(at + 1) : std::nullopt;
    if (condition.is(true)) return take(program, at, request);
    branch(condition, [&] {
      Request taken = request;
      if (const auto next = take(program, at, taken)) run(program, *next, std::move(taken));
    });
    return at + 1;
  }

  std::optional<std::size_t> take(const Program& program, std::size_t at, Request& request) {
    const auto& [rule, section] = program.steps[at];
    Then then = Then::close;
    try {
      if (rule->phase == Phase::use_backend) {
        use_backend(*rule, request);
        return std::nullopt;
      }
      then = act(*rule, *section, original_, request);
    } catch (const std::invalid_argument& error) {
      original_.job.findings.untranslated(rule->action.place,
                                          fmt::format("{}: {}", rule->name, error.what()));
      refuse(rule->action.place);
      return std::nullopt;
    }
    if (then == Then::go_on) return at + 1;
    if (then == Then::skip_the_rest) return program.end_of_list(at);
    if (then == Then::answer) answer(request, Route::Kind::answer);
    if (then == Then::close)
      emit(Route::Kind::answer, Yaml::map({{"respond", Yaml::map({{"close", true}})}}));
    if (then == Then::show_stats)
      emit(Route::Kind::stats, Yaml::map({{"respond", Yaml::map({{"status", 404}})}}));
    return std::nullopt;
  }

  bool report_specials(const Rule& rule, const Condition& condition) const {
    bool found = false;
    condition.for_each_leaf([&](const Condition& leaf) {
      const Special* special = leaf.special();
      if (special == nullptr) return;
      found = true;
      const std::string where =
          special->place == rule.action.place ? "" : " in the ACL at " + special->place.text();
      original_.job.findings.untranslated(rule.action.place,
                                          fmt::format("{}{}: {}", rule.name, where, special->why));
    });
    return found;
  }

  void add_stage(const Rule& rule, const Proxy& section, const Condition& question, Request& request) {
    facts_.learn(question, question.special()->kind == Special::Kind::login);
    add_guard(rule, section, *question.special(), original_, request);
  }

  void use_backend(const Rule& rule, Request& request) {
    for (const auto& [condition, backend] :
         choose_backend(rule, {original_, request, rule.phase, rule.action.place})) {
      const Proxy* chosen = backend;
      const bool others_are_left = branch(condition, [&] {
        Request taken = request;
        chosen != nullptr ? enter(*chosen, taken) : use_default(taken);
      });
      if (!others_are_left) return;
    }
    use_default(request);
  }

  void use_default(Request& request) {
    const Proxy& frontend = *request.frontend;
    if (const Line* named = frontend.setting("default_backend"))
      return enter(backend_named(original_, (*named)[1], named->place), request);
    frontend.is_back ? enter(frontend, request) : leave_unserved(request);
  }

  void enter(const Proxy& backend, Request& request) {
    if (request.frontend->is_http() && !backend.is_http())
      reject(backend.place,
             fmt::format("{} has mode tcp, and {} sends it HTTP", backend.name, request.frontend->name));
    if (const auto blame = pools_.report_problems(backend, request.entrance->http)) return refuse(*blame);
    request.backend = &backend;
    Program program{{}, [this](Request& chosen) { forward(chosen); }};
    if (&backend != request.frontend) program.add(backend, Phase::content, Phase::redirect);
    program.add(backend, Phase::use_server, Phase::use_server);
    std::erase_if(program.steps, [&](const Step& step) {
      const auto is_same = [&](const auto& rule) { return rule.get() == step.rule; };
      return step.rule->phase == Phase::monitor ||
             (step.rule->phase != Phase::use_server && std::ranges::any_of(request.frontend->rules, is_same));
    });
    original_.spend(backend.rules.size() * (1 + request.frontend->rules.size()), backend.place);
    run(program, 0, request);
  }

  void forward(Request& request) {
    const Proxy& backend = *request.backend;
    if (!has_servers(backend, request.server)) return leave_unserved(request);
    try {
      if (request.entrance->http) add_own_fields(original_, request);
      if (const auto blame = pools_.send(request)) return refuse(*blame);
    } catch (const std::invalid_argument& error) {
      original_.job.findings.untranslated(backend.place,
                                          fmt::format("backend {}: {}", backend.name, error.what()));
      return refuse(backend.place);
    }
    answer(request, Route::Kind::forward);
  }

  void leave_unserved(Request& request) {
    request.route["respond"] =
        request.entrance->http ? Yaml::map({{"status", 503}}) : Yaml::map({{"close", true}});
    answer(request, Route::Kind::unserved);
  }

  // http-response rules see only what a server answers, and http-after-response rules see everything.
  void answer(Request& request, Route::Kind kind) {
    Program program{{}, [this, kind](Request& done) {
                      done.route["response_headers"] = done.response_fields.write();
                      emit(kind, done.route, done.connections_per_client);
                    }};
    for (const Phase phase : {Phase::response, Phase::after_response}) {
      for (const Proxy* section : {request.backend, request.frontend}) {
        if (section != nullptr && (phase != Phase::response || kind == Route::Kind::forward))
          program.add(*section, phase, phase);
        original_.spend(section != nullptr ? section->rules.size() : 0, origin_);
      }
    }
    run(program, 0, request);
  }

  void refuse(const Place& blame) {
    origin_ = blame;
    emit(Route::Kind::refused, {});
  }

  void emit(Route::Kind kind, Yaml action, std::uint32_t connections_per_client = 0) {
    if (routes_.size() == max_routes)
      reject(origin_, "the rules of this frontend are over the limit of 10,000 routes");
    Condition condition = Condition::all(path_);
    condition.for_each_leaf(
        [&](const Condition& leaf) { original_.spend(100 + 20 * leaf.test()->patterns.size(), origin_); });
    original_.spend(action.flow().size(), origin_);
    routes_.push_back({kind, std::move(condition), std::move(action), origin_, connections_per_client});
  }

  Original& original_;
  Pools& pools_;
  std::set<Place>& reached_;
  Facts facts_;
  std::vector<Condition> path_;  // the conditions that these requests have met
  Place origin_;
  std::vector<Route> routes_;
};

}  // namespace

std::vector<Route> walk(Original& original, Pools& pools, const Proxy& frontend, const Entrance& entrance,
                        std::set<Place>& reached) {
  return Walk(original, pools, reached).from(frontend, entrance);
}

}  // namespace ringway::import::haproxy
