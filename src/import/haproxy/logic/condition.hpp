// A rule's condition as a formula, and what is known on the way through the rules.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "import/haproxy/logic/test.hpp"

namespace ringway::import::haproxy {

/// A question that Ringway can ask only in a stage of its own, or not at all.
struct Special {
  enum class Kind : std::uint8_t { unknown, login, request_rate, connections };

  Kind kind;
  Place place;
  std::string why;  // it cannot be translated, if it stands anywhere but in its usual rule
  Yaml settings = {};
  Text key = {};

  bool operator==(const Special& other) const {
    return kind == other.kind && why == other.why && settings == other.settings;
  }
};

class Condition {
 public:
  enum class Kind : std::uint8_t { all, any, negation, test, special };

  explicit Condition(bool constant) : kind_(constant ? Kind::all : Kind::any) {}
  explicit Condition(Test test);
  explicit Condition(Special special)
      : kind_(Kind::special), special_(std::make_shared<Special>(std::move(special))) {}
  static Condition all(const std::vector<Condition>& parts) { return combined(Kind::all, parts); }
  static Condition any(const std::vector<Condition>& parts) { return combined(Kind::any, parts); }
  Condition operator!() const;

  Kind kind() const { return kind_; }
  const std::vector<Condition>& parts() const { return parts_; }
  const Test* test() const { return test_.get(); }
  const Special* special() const { return special_.get(); }
  bool is(bool constant) const { return kind_ == (constant ? Kind::all : Kind::any) && parts_.empty(); }
  /// Conditions that must all hold for this one to.
  std::vector<Condition> conjuncts() const { return kind_ == Kind::all ? parts_ : std::vector{*this}; }

  /// Visits the tests and the special questions in it.
  void for_each_leaf(const std::function<void(const Condition&)>& visit) const;
  /// Holds wherever this one may, whatever the answers to its special questions.
  Condition widened() const { return bound(true); }

  bool operator==(const Condition& other) const;

 private:
  static Condition combined(Kind kind, const std::vector<Condition>& parts);
  Condition bound(bool upper) const;

  Kind kind_;
  std::vector<Condition> parts_;
  std::shared_ptr<const Test> test_;
  std::shared_ptr<const Special> special_;
};

/// What holds for every request that has come this far.
class Facts {
 public:
  void learn(const Condition& condition, bool holds);
  /// Without the parts whose answer is known.
  Condition simplified(const Condition& condition) const;

  std::size_t size() const { return known_.size(); }
  /// Forgets all but the first `size`.
  void rewind(std::size_t size);

 private:
  std::optional<bool> answer(const Condition& condition) const;

  std::vector<std::pair<Condition, bool>> known_;
};

}  // namespace ringway::import::haproxy
