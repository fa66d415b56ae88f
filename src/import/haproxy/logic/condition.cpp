#include "import/haproxy/logic/condition.hpp"

#include <algorithm>

namespace ringway::import::haproxy {
namespace {

using Kind = Condition::Kind;

// Well below the limit of a pattern's size, which escapes may double.
constexpr std::size_t max_patterns_size = 4000;

bool becomes_a_regex(const Test& test) {
  return test.method != Test::Method::exact && test.method != Test::Method::network;
}

std::size_t size_of(const Test& test) {
  std::size_t size = 0;
  for (const std::string& pattern : test.patterns) size += pattern.size() + 1;
  return size;
}

std::optional<Test> merged(const Test* first, const Test* second) {
  if (first == nullptr || second == nullptr || first->subject != second->subject ||
      first->method != second->method || first->ignore_case != second->ignore_case ||
      first->of_any_item != second->of_any_item || size_of(*first) + size_of(*second) > max_patterns_size)
    return std::nullopt;
  Test both = *first;
  both.patterns.insert(both.patterns.end(), second->patterns.begin(), second->patterns.end());
  return both;
}

}  // namespace

Condition::Condition(Test test) : kind_(Kind::any) {
  if (test.patterns.empty() && test.method != Test::Method::present) return;
  if (const auto text = test.subject.constant()) {
    kind_ = test.holds(*text) ? Kind::all : Kind::any;
  } else if (!becomes_a_regex(test) || test.patterns.size() < 2 || size_of(test) <= max_patterns_size) {
    kind_ = Kind::test;
    test_ = std::make_shared<Test>(std::move(test));
  } else {
    Test rest = test;
    const auto half = static_cast<std::ptrdiff_t>(test.patterns.size() / 2);
    test.patterns.erase(test.patterns.begin() + half, test.patterns.end());
    rest.patterns.erase(rest.patterns.begin(), rest.patterns.begin() + half);
    *this = any({Condition(std::move(test)), Condition(std::move(rest))});
  }
}

Condition Condition::combined(Kind kind, const std::vector<Condition>& parts) {
  Condition whole(kind == Kind::all);
  const auto add = [&](const Condition& part) {
    Condition* last = whole.parts_.empty() ? nullptr : &whole.parts_.back();
    if (last != nullptr && *last == part) return;
    if (auto both = kind == Kind::any && last != nullptr ? merged(last->test(), part.test()) : std::nullopt) {
      *last = Condition(std::move(*both));
    } else {
      whole.parts_.push_back(part);
    }
  };
  for (const Condition& part : parts) {
    if (part.is(kind != Kind::all)) return part;
    if (part.kind_ == kind) {
      std::ranges::for_each(part.parts_, add);
    } else {
      add(part);
    }
  }
  return whole.parts_.size() == 1 ? whole.parts_.front() : whole;
}

Condition Condition::operator!() const {
  if (kind_ == Kind::negation) return parts_.front();
  if (is(true)) return Condition(false);
  Condition negated(true);
  if (kind_ == Kind::any) {
    for (const Condition& part : parts_) negated.parts_.push_back(!part);
    return all(negated.parts_);
  }
  negated.kind_ = Kind::negation;
  negated.parts_ = {*this};
  return negated;
}

void Condition::for_each_leaf(const std::function<void(const Condition&)>& visit) const {
  if (test_ || special_) visit(*this);
  for (const Condition& part : parts_) part.for_each_leaf(visit);
}

Condition Condition::bound(bool upper) const {
  if (kind_ == Kind::test) return *this;
  if (kind_ == Kind::special) return Condition(upper);
  if (kind_ == Kind::negation) return !parts_.front().bound(!upper);
  std::vector<Condition> parts;
  for (const Condition& part : parts_) parts.push_back(part.bound(upper));
  return combined(kind_, parts);
}

bool Condition::operator==(const Condition& other) const {
  if (kind_ != other.kind_) return false;
  if (test_) return test_ == other.test_ || *test_ == *other.test_;
  return special_ ? *special_ == *other.special_ : parts_ == other.parts_;
}

void Facts::learn(const Condition& condition, bool holds) {
  if (condition.kind() == Kind::negation) return learn(condition.parts().front(), !holds);
  if (condition.kind() != (holds ? Kind::all : Kind::any)) {
    known_.emplace_back(condition, holds);
    return;
  }
  for (const Condition& part : condition.parts()) learn(part, holds);
}

void Facts::rewind(std::size_t size) {
  known_.erase(known_.begin() + static_cast<std::ptrdiff_t>(size), known_.end());
}

std::optional<bool> Facts::answer(const Condition& condition) const {
  for (const auto& [fact, holds] : known_) {
    if (fact == condition) return holds;
    if (fact.test() == nullptr || condition.test() == nullptr) continue;
    if (const auto follows = holds ? condition.test()->given(*fact.test()) : std::nullopt) return follows;
    if (!holds && fact.test()->given(*condition.test()).value_or(false)) return false;
  }
  return std::nullopt;
}

Condition Facts::simplified(const Condition& condition) const {
  if (const auto known = answer(condition)) return Condition(*known);
  if (condition.parts().empty()) return condition;
  if (condition.kind() == Kind::negation) return !simplified(condition.parts().front());
  std::vector<Condition> parts;
  for (const Condition& part : condition.parts()) parts.push_back(simplified(part));
  return condition.kind() == Kind::all ? Condition::all(parts) : Condition::any(parts);
}

}  // namespace ringway::import::haproxy
