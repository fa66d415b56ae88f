// nginx's rewrite module: `if`, `set`, `rewrite`, `return` and `break`, which run in the order written.
#include <algorithm>
#include <span>

#include "base/text.hpp"
#include "import/nginx/http/site.hpp"

namespace ringway::import::nginx {
namespace {

using Kind = Test::Kind;

struct Step {
  const Directive* directive;
  std::size_t next;  // past the steps inside it
};
using Script = std::vector<Step>;

void add_steps(Script& script, const Directive& block) {
  for (const Directive& directive : block.children) {
    const std::string& name = directive.name;
    if (name != "if" && name != "set" && name != "rewrite" && name != "return" && name != "break") continue;
    const std::size_t index = script.size();
    script.push_back({&directive, 0});
    add_steps(script, directive);
    script[index].next = script.size();
  }
}

struct Question {
  Condition condition;
  std::string pattern = {};  // whose groups the block can use
  Text searched = {};
};

Question read_if(const Site& site, const Way& way, const Directive& block) {
  std::vector<std::string> words = block.args;
  if (!words.front().starts_with('(') || !words.back().ends_with(')'))
    reject(block, "its condition stands in parentheses");
  words.front().erase(0, 1);
  if (!words.back().empty()) words.back().pop_back();
  if (block.args.back() == ")") words.pop_back();
  if (block.args.front() == "(" && !words.empty()) words.erase(words.begin());
  if (words.size() == 2 && (words[0].starts_with('-') || words[0].starts_with("!-")))
    give_up(block, "Ringway serves no files; keep nginx behind it for this route");
  if ((words.size() != 1 && words.size() != 3) || !words[0].starts_with('$'))
    reject(block, "this is not a condition");

  const Text subject = site.expand(block, words[0], way);
  if (words.size() == 1) return {Condition::unless({{subject, {Kind::is, {"", "0"}}}})};
  const bool negated = words[1].starts_with('!');
  const std::string sign = words[1].substr(negated ? 1 : 0);
  Question question;
  if (sign == "=") {
    const Text other = site.expand(block, words[2], way);
    if (!other.constant() && !subject.constant())
      give_up(block, "Ringway compares a value only with fixed text");
    question.condition = other.constant() ? Condition{subject, {Kind::is, {other.head()}}}
                                          : Condition{other, {Kind::is, {subject.head()}}};
  } else if (sign == "~" || sign == "~*") {
    const std::string pattern = read_pattern(block, words[2], sign == "~*");
    question = {{subject, {Kind::regex, {pattern}}}, pattern, subject};
  } else {
    reject(block, "this is not a condition");
  }
  if (negated) question.condition = Condition::unless({question.condition});
  return question;
}

Text either(const Condition& condition, const Text& then, const Text& otherwise) {
  if (!condition.not_all.empty()) return either(condition.not_all.front(), otherwise, then);
  return Text::choice(condition.subject, {{condition.test, then}, {{}, otherwise}});
}

bool is_redirect_status(int status) {
  return status == 301 || status == 302 || status == 303 || status == 307 || status == 308;
}

bool is_url(std::string_view text) {
  return text.starts_with("http://") || text.starts_with("https://") || text.starts_with("$scheme");
}

struct TooManyWays {};

class Runner {
 public:
  Runner(Site& site, const Directive& block) : site_(site), block_(block) { add_steps(script_, block); }

  void run(Way& way, std::size_t index) {
    constexpr std::size_t max_combinations = 500;
    if (++runs_ > script_.size() + max_combinations) throw TooManyWays();
    for (; index < script_.size(); index = script_[index].next) {
      const Directive& step = *script_[index].directive;
      step.used = true;
      if (step.name == "return") return answer(way, step);
      if (step.name == "break") return stop(way);
      if (step.name != "rewrite") {
        for (const std::string& arg : std::span(step.args).subspan(step.name == "set" ? 1 : 0))
          site_.module.variables.remember(step, arg, way.bindings);
      }
      if (step.name == "set") {
        assign(way, step, site_.expand(step, step.args[1], way));
      } else if (!(step.name == "if" ? ask(way, index) : rewrite(way, index))) {
        return;
      }
    }
    finish(way);
  }

 private:
  bool is_server() const { return block_.name == "server"; }

  void finish(Way& way) { is_server() || way.needs_location ? find_location(site_, way) : serve(site_, way); }

  void stop(Way& way) {
    if (way.needs_location && way.is_internal) way.has_location_prefix = false;
    way.needs_location = false;
    finish(way);
  }

  static void assign(Way& way, const Directive& set, Text value) {
    const std::string name = text::lower(set.args[0]);
    if (name == "$limit_rate") give_up(set, "Ringway does not limit bandwidth");
    if (name == "$args") way.target_is_as_sent = false;
    way.bindings.assign(set, std::move(value));
  }

  // The requests that fail a condition go on here, and nginx forgets its groups if it had a pattern.
  static void pass_by(Way& way, const Condition& condition, bool had_pattern) {
    constexpr std::size_t remembered = 16;
    if (way.failed.size() == remembered) way.failed.erase(way.failed.begin());
    way.failed.push_back(condition);
    if (had_pattern) way.bindings.forget_groups();
  }

  // A block that only sets variables needs no routes of its own.
  bool can_merge(const Way& way, const Directive& block, const Question& question) const {
    const auto sets_own_variable = [](const Directive& step) {
      return step.name == "set" && step.args[0] != "$args";
    };
    const bool names_groups = question.pattern.find("(?<") != std::string::npos ||
                              question.pattern.find("(?P<") != std::string::npos;
    return std::ranges::all_of(block.children, sets_own_variable) && &way.scope.block() == &block_ &&
           !block_.by_name.contains("try_files") && !names_groups;
  }

  void merge(Way& way, const Directive& block, const Question& question) {
    if (!question.pattern.empty()) way.bindings.capture(question.searched, question.pattern);
    Way taken = way;
    for (const Directive* set : block.all("set"))
      assign(taken, *set, site_.expand(*set, set->args[1], taken));
    Bindings merged = way.bindings;
    for (const Directive& set : block.children)
      merged.assign(set, either(question.condition, site_.expand(set, set.args[0], taken),
                                site_.expand(set, set.args[0], way)));
    way.bindings = std::move(merged);
    way.bindings.may_have_failed = !question.pattern.empty() || way.bindings.may_have_failed;
  }

  // These two return whether any requests are left to go on.
  bool ask(Way& way, std::size_t index) {
    const Directive& block = *script_[index].directive;
    const Question question = read_if(site_, way, block);
    if (can_merge(way, block, question)) {
      merge(way, block, question);
      return true;
    }
    const bool has_pattern = !question.pattern.empty();
    const bool is_negated = !question.condition.not_all.empty();
    const bool has_more = site_.routes.branch(way, {question.condition}, [&](Way& inner) {
      if (has_pattern && !is_negated) inner.bindings.capture(question.searched, question.pattern);
      if (has_pattern && is_negated) inner.bindings.forget_groups();
      site_.module.survey.check(Scope().within(block), Survey::Phase::arrival);
      // In a location, the settings are those of the last block that applies, and of no earlier one.
      if (!is_server())
        inner.scope = (&inner.scope.block() == &block_ ? inner.scope : inner.scope.outer()).within(block);
      run(inner, index + 1);
    });
    pass_by(way, question.condition, has_pattern);
    if (has_pattern && is_negated) way.bindings.capture(question.searched, question.pattern);
    return has_more;
  }

  bool rewrite(Way& way, std::size_t index) {
    const Directive& rule = *script_[index].directive;
    const std::string pattern = read_pattern(rule, rule.args[0], false);
    const std::string flag = rule.args.size() == 3 ? rule.args[2] : "";
    if (!flag.empty() && flag != "last" && flag != "break" && flag != "redirect" && flag != "permanent")
      reject(rule, "its flag is last, break, redirect or permanent");
    const Text path = way.bindings.values.at("uri");
    const Condition matches{path, {Kind::regex, {pattern}}};
    const bool has_more = site_.routes.branch(way, {matches}, [&](Way& inner) {
      inner.bindings.capture(path, pattern);
      if (is_url(rule.args[1]) || flag == "redirect" || flag == "permanent")
        return redirect(site_, inner, rule, flag == "permanent" ? 301 : 302, new_location(inner, rule));
      change_target(inner, rule);
      if (flag == "break") return stop(inner);
      flag == "last" ? finish(inner) : run(inner, index + 1);
    });
    pass_by(way, matches, true);
    return has_more;
  }

  // The old query follows the new one, unless the replacement ends in a question mark.
  Text new_location(const Way& way, const Directive& rule) const {
    std::string_view written = rule.args[1];
    if (written.ends_with('?')) return site_.expand(rule, written.substr(0, written.size() - 1), way);
    const Text old =
        text::is_one_of('?', written) ? appended_query(way) : site_.expand(rule, "$is_args$args", way);
    return site_.expand(rule, written, way) + old;
  }

  static Text appended_query(const Way& way) {
    const Text& args = way.bindings.values.at("args");
    return Text::choice(args, {{{Kind::is, {""}}, ""}, {{}, "&" + args}});
  }

  void change_target(Way& way, const Directive& rule) const {
    std::string_view query = rule.args[1];
    site_.module.variables.remember(rule, query, way.bindings);
    const bool keeps_query = !query.ends_with('?');
    if (!keeps_query) query.remove_suffix(1);
    const bool has_query = text::is_one_of('?', query);
    const Text path = site_.expand(rule, text::take_until(query, '?'), way);
    if (has_query || !keeps_query)
      way.bindings.values["args"] =
          site_.expand(rule, query, way) + (keeps_query ? appended_query(way) : Text());
    way.bindings.values["uri"] = path;
    way.target_is_as_sent = false;
    way.needs_location = true;
    way.is_internal = true;
  }

  void answer(Way& way, const Directive& step) {
    if (step.args.size() == 1 && is_url(step.args[0]))
      return redirect(site_, way, step, 302, site_.expand(step, step.args[0], way));
    const auto status = static_cast<int>(std::min(read_number(step, step.args[0]), 1000U));
    if (status == 1000) reject(step, "this is not a status");
    if (status < 200 || status > 599) give_up(step, "Ringway answers with 200 to 599");
    const Text text = step.args.size() == 2 ? site_.expand(step, step.args[1], way) : Text();
    if (is_redirect_status(status) && !text.empty()) return redirect(site_, way, step, status, text);
    if (status >= 400 && (step.args.size() == 1 || step.args[1].empty())) return fail(site_, way, status);
    respond(site_, way, status, text);
  }

  Site& site_;
  const Directive& block_;
  Script script_;
  std::size_t runs_ = 0;
};

}  // namespace

void run_script(Site& site, Way& way) {
  const Directive& block = way.scope.block();
  const std::size_t before = site.routes.size();
  try {
    Runner(site, block).run(way, 0);
  } catch (const TooManyWays&) {
    site.routes.truncate(before);
    give_up(block, "its ifs and rewrites combine in over 500 ways; end some with return, last or break");
  }
}

}  // namespace ringway::import::nginx
