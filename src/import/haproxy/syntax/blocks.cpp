#include "import/haproxy/syntax/blocks.hpp"

#include <algorithm>

#include "base/text.hpp"

namespace ringway::import::haproxy {
namespace {

constexpr std::size_t max_depth = 100;

class Expression {
 public:
  Expression(const Line& line, const Scanner& scanner, const std::optional<Version>& version)
      : place_(line.place), scanner_(scanner), version_(version) {
    for (std::size_t i = 1; i < line.words.size(); ++i) text_ += line[i] + ' ';
  }

  bool holds() {
    rest_ = text::trim(text_);
    const bool result = !rest_.empty() && either(0);
    if (!text::trim(rest_).empty()) malformed();
    return result;
  }

 private:
  [[noreturn]] void malformed() const { reject(place_, "this condition is malformed"); }

  bool take(std::string_view sign) {
    rest_ = text::trim(rest_);
    if (!rest_.starts_with(sign)) return false;
    rest_.remove_prefix(sign.size());
    return true;
  }

  bool either(std::size_t depth) {
    bool any = false;
    do {
      bool all = true;
      do {
        all = term(depth) && all;
      } while (take("&&"));
      any = any || all;
    } while (take("||"));
    return any;
  }

  bool term(std::size_t depth) {
    if (depth > max_depth) reject(place_, "this condition is over the limit of 100 levels");
    if (take("!")) return !term(depth + 1);
    if (take("(")) {
      const bool inner = either(depth + 1);
      if (!take(")")) malformed();
      return inner;
    }
    const std::string_view name = rest_.substr(0, rest_.find_first_of("()&| "));
    rest_.remove_prefix(name.size());
    if (const auto number = text::to_number<long>(name)) return *number != 0;
    if (!take("(") || !text::is_one_of(')', rest_)) malformed();
    std::vector<std::string> arguments = split(text::take_until(rest_, ')'), ',');
    arguments.resize(2);
    return predicate(name, arguments[0], arguments[1]);
  }

  bool predicate(std::string_view name, const std::string& first, const std::string& second) const {
    if (name == "defined") return scanner_.variable(first).has_value();
    if (name == "streq" || name == "strneq") return (first == second) == (name == "streq");
    if (name == "strstr") return first.find(second) != std::string::npos;
    if (name != "version_atleast" && name != "version_before")
      unsupported("{}() depends on how HAProxy was built; keep the lines that apply, and delete the block",
                  name);
    const auto other = Version::parse(first);
    if (!other) malformed();
    if (!version_) unsupported("this depends on HAProxy's version; {}", ask_for_version);
    return version_->is_at_least(*other) == (name == "version_atleast");
  }

  const Place& place_;
  const Scanner& scanner_;
  const std::optional<Version>& version_;
  std::string text_;
  std::string_view rest_;
};

}  // namespace

void Blocks::read(const Line& line) {
  const std::string& word = line[0];
  if (word == ".if") {
    if (open_.size() == max_depth) reject(line.place, "blocks are over the limit of 100 levels");
    open_.push_back({line.place, is_active() ? State::waiting : State::over});
    return decide(line);
  }
  if (!is_listed(word, ".elif .else .endif")) {
    if (is_active() && word == ".alert") reject(line.place, line[1]);
    if (is_active() && !is_listed(word, ".diag .notice .warning"))
      reject(line.place, "unknown directive " + word);
    return;
  }
  if (open_.empty() || (open_.back().has_else && word != ".endif")) reject(line.place, word + " has no .if");
  if (word == ".endif") return open_.pop_back();
  if (open_.back().state == State::taking) open_.back().state = State::over;
  open_.back().has_else = word == ".else";
  decide(line);
}

void Blocks::decide(const Line& line) {
  State& state = open_.back().state;
  if (state != State::waiting) return;
  state = State::over;
  require_variables(line);
  state = line[0] == ".else" || Expression(line, scanner_, version_).holds() ? State::taking : State::waiting;
}

void Blocks::finish() const {
  if (!open_.empty()) reject(open_.back().place, ".if has no .endif");
}

}  // namespace ringway::import::haproxy
