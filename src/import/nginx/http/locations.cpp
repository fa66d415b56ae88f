// nginx takes an exact location first. Otherwise it notes the longest prefix and looks inside that, then
// tries the patterns in order unless the prefix has ^~, and only then settles for the prefix.
#include <algorithm>
#include <iterator>
#include <set>

#include "import/nginx/http/site.hpp"
#include "import/nginx/values/settings.hpp"

namespace ringway::import::nginx {
namespace {

using Kind = Test::Kind;

struct Location {
  enum class Form : std::uint8_t { exact, prefix, final_prefix, pattern, named };

  const Directive* block;
  Form form;
  std::string text;
  bool any_case = false;

  bool is_prefix() const { return form == Form::prefix || form == Form::final_prefix; }
};
using Form = Location::Form;

Location read_location(const Directive& block) {
  const std::string& first = block.args.front();
  std::string sign = block.args.size() == 2 ? first : "";
  for (const char* joined : {"~*", "~", "="}) {
    if (block.args.size() == 1 && sign.empty() && first.starts_with(joined)) sign = joined;
  }
  const std::string text = block.args.size() == 2 ? block.args[1] : first.substr(sign.size());
  if (sign == "~" || sign == "~*") return {&block, Form::pattern, text, sign == "~*"};
  if (sign == "=") return {&block, Form::exact, text};
  if (sign == "^~") return {&block, Form::final_prefix, text};
  if (!sign.empty()) reject(block, "a location's sign is =, ^~, ~ or ~*");
  return {&block, text.starts_with('@') ? Form::named : Form::prefix, text};
}

// One outcome of the search.
struct Candidate {
  Conditions conditions;
  Scope scope;
  std::string pattern = {};  // the latest that matched on the way there
  bool adds_slash = false;   // it is the location's path without its final slash
  std::optional<Untranslatable> obstacle = {};
};

// In order. A pattern further out goes between the two.
struct Candidates {
  std::vector<Candidate> final;
  std::vector<Candidate> tentative;
};

class Search {
 public:
  explicit Search(Text path) : path_(std::move(path)) {}

  std::vector<Candidate> in(const Scope& server) const {
    Candidates found = below({{}, server}, true);
    found.final.insert(found.final.end(), found.tentative.begin(), found.tentative.end());
    return std::move(found.final);
  }

 private:
  Condition starts_with(const Location& location) const {
    return {path_, {Kind::starts_with, {location.text}}};
  }

  static Candidate inside(const Candidate& parent, const Location& location, const Condition& condition) {
    Candidate child = parent;
    child.scope = parent.scope.within(*location.block);
    // An inner path begins with the outer one.
    if (condition.test.kind != Kind::regex)
      std::erase_if(child.conditions,
                    [](const Condition& outer) { return outer.test.kind == Kind::starts_with; });
    child.conditions.push_back(condition);
    return child;
  }

  // Paths that a longer prefix takes are not this one's.
  Conditions outside_longer(const Location& location, const std::vector<Location>& sorted) const {
    Conditions conditions;
    for (const Location* next = &location; next != sorted.data() && next[-1].text.starts_with(location.text);
         --next)
      conditions.push_back(Condition::unless({starts_with(next[-1])}));
    return conditions;
  }

  static std::vector<Location> locations_in(const Candidate& parent) {
    std::vector<Location> all;
    std::set<std::pair<bool, std::string>> seen;
    const Directive& outer = parent.scope.block();
    for (const Directive& block : outer.children) {
      if (block.name != "location") continue;
      const Location& location = all.emplace_back(read_location(block));
      if (location.form == Form::pattern || location.form == Form::named) continue;
      if (!seen.emplace(location.is_prefix(), location.text).second) reject(block, "it is defined twice");
      if (outer.name == "location" &&
          (!read_location(outer).is_prefix() || !location.text.starts_with(read_location(outer).text)))
        reject(block, "it is outside the location around it");
    }
    return all;
  }

  void add_whole_paths(std::vector<Candidate>& out, const Candidate& parent,
                       const std::vector<Location>& all) const {
    std::set<std::string> paths;
    for (const Location& location : all) {
      if (location.form == Form::exact)
        out.push_back(inside(parent, location, {path_, {Kind::is, {location.text}}}));
      if (location.form != Form::pattern) paths.insert(location.text);
    }
    for (const Location& location : all) {
      const std::string& text = location.text;
      const bool passes =
          location.block->by_name.contains("proxy_pass") || location.block->by_name.contains("grpc_pass") ||
          location.block->by_name.contains("fastcgi_pass") || location.block->by_name.contains("uwsgi_pass");
      if (location.form == Form::pattern || !passes || text.size() < 2 || !text.ends_with('/')) continue;
      const std::string shorter = text.substr(0, text.size() - 1);
      if (paths.contains(shorter)) continue;
      out.emplace_back(inside(parent, location, {path_, {Kind::is, {shorter}}})).adds_slash = true;
    }
  }

  void add_pattern(std::vector<Candidate>& out, const Candidate& parent, const Location& location,
                   const Conditions& unless) const {
    Candidate own = parent;
    try {
      const std::string pattern = read_pattern(*location.block, location.text, location.any_case);
      own = inside(parent, location, {path_, {Kind::regex, {pattern}}});
      own.pattern = pattern;
    } catch (const Untranslatable& failure) {
      const std::string start = location.any_case ? "" : anchored_start(location.text);
      own.conditions.push_back({path_, {Kind::starts_with, {start}}});
      own.obstacle = failure;
    }
    own.conditions.insert(own.conditions.end(), unless.begin(), unless.end());
    if (!own.obstacle) std::ranges::move(below(own, false).final, std::back_inserter(out));
    out.push_back(std::move(own));
  }

  Candidates below(const Candidate& parent, bool is_outermost) const {
    const std::vector<Location> all = locations_in(parent);
    Candidates found;
    add_whole_paths(found.final, parent, all);

    std::vector<Location> prefixes;
    std::ranges::copy_if(all, std::back_inserter(prefixes), &Location::is_prefix);
    // The longer first, where one begins with the other, and otherwise in the order of the alphabet.
    std::ranges::sort(prefixes, {}, [](const Location& location) { return location.text + '\xFF'; });
    Conditions spared;  // from this level's patterns
    for (const Location& location : prefixes) {
      const Candidate own = inside(parent, location, starts_with(location));
      Candidates inner = below(own, false);
      inner.tentative.push_back(own);
      const bool is_final = location.form == Form::final_prefix;
      const Conditions outside =
          is_final || !inner.final.empty() ? outside_longer(location, prefixes) : Conditions();
      if (is_final && is_outermost) {
        std::ranges::move(inner.tentative, std::back_inserter(inner.final));
        inner.tentative.clear();
      } else if (is_final) {
        Conditions region = outside;
        region.push_back(starts_with(location));
        spared.push_back(Condition::unless(region));
      }
      for (Candidate& candidate : inner.final) {
        candidate.conditions.insert(candidate.conditions.end(), outside.begin(), outside.end());
        found.final.push_back(std::move(candidate));
      }
      std::ranges::move(inner.tentative, std::back_inserter(found.tentative));
    }
    for (const Location& location : all) {
      if (location.form == Form::pattern) add_pattern(found.final, parent, location, spared);
    }
    return found;
  }

  Text path_;
};

// For other methods nginx changes to that block's settings, and so skips the location's script.
void enter(Site& site, Way& way) {
  site.module.survey.check(way.scope, Survey::Phase::arrival);
  way.needs_location = false;
  if (const std::size_t limit = way.scope.size("client_max_body_size", std::size_t{1} << 20); limit != 0)
    way.body_limit = std::min(way.body_limit, limit);
  for (const Directive* block : way.scope.blocks()) block->entered = true;
  for (const Directive* limit : way.scope.block().all("limit_except")) {
    std::vector<std::string> methods;
    for (const std::string& method : limit->args) {
      std::string& upper = methods.emplace_back(method);
      for (char& letter : upper) letter = static_cast<char>(letter & ~0x20);
    }
    if (std::ranges::count(methods, "GET") > 0 && std::ranges::count(methods, "HEAD") == 0)
      methods.emplace_back("HEAD");
    const Condition others = Condition::unless({{Text::source("method"), {Kind::is, methods}}});
    const bool has_more = site.routes.branch(way, {others}, [&](Way& inner) {
      inner.scope = inner.scope.within(*limit);
      serve(site, inner);
    });
    if (!has_more) return;
  }
  run_script(site, way);
}

// Counts a search, which a rewrite can lead to again and again.
void count_search(Way& way, const Directive& from) {
  constexpr std::size_t max_searches = 4;
  if (++way.searches > max_searches)
    give_up(from,
            "the importer cannot tell that rewriting ends here; anchor the patterns with ^, or use break");
}

}  // namespace

Scope server_of(const Way& way) {
  Scope scope = way.scope;
  while (scope.block().name != "server") scope = scope.outer();
  return scope;
}

void find_location(Site& site, Way& way) {
  count_search(way, way.scope.block());
  const Text path = way.bindings.values.at("uri");
  way.scope = server_of(way);
  for (const Candidate& candidate : Search(path).in(way.scope)) {
    const bool has_more = site.routes.branch(way, candidate.conditions, [&](Way& inner) {
      if (candidate.obstacle) throw Untranslatable(*candidate.obstacle);
      inner.scope = candidate.scope;
      if (!candidate.pattern.empty()) inner.bindings.capture(path, candidate.pattern);
      if (inner.scope.find("internal") != nullptr && !inner.is_internal) return fail(site, inner, 404);
      if (!candidate.adds_slash) return enter(site, inner);
      const Directive& block = inner.scope.block();
      redirect(site, inner, block, 301,
               escaped_path(read_location(block).text) + site.expand(block, "$is_args$args", inner));
    });
    if (!has_more) return;
  }
  serve(site, way);
}

Scope named_location(const Way& way, const Directive& from, const std::string& name) {
  const Scope server = server_of(way);
  const auto is_it = [&](const Directive& block) {
    return block.name == "location" && block.args == std::vector{name};
  };
  const auto found = std::ranges::find_if(server.block().children, is_it);
  if (found == server.block().children.end()) give_up(from, "there is no location " + name);
  return server.within(*found);
}

void enter_named_location(Site& site, Way& way, const Directive& from, const std::string& name) {
  count_search(way, from);
  way.scope = named_location(way, from, name);
  way.is_internal = true;
  enter(site, way);
}

std::optional<Scope> location_for(const Scope& server, const std::string& path) {
  for (const Candidate& candidate : Search(path).in(server)) {
    if (!std::ranges::all_of(candidate.conditions,
                             [](const Condition& condition) { return condition.outcome() == true; }))
      continue;
    if (candidate.obstacle) throw Untranslatable(*candidate.obstacle);
    return candidate.adds_slash ? std::nullopt : std::optional(candidate.scope);
  }
  return std::nullopt;
}

}  // namespace ringway::import::nginx
