// From text with nginx's $variables to what it stands for, through `map`, `geo` and `split_clients`.
#pragma once

#include <map>
#include <set>

#include "import/nginx/directive.hpp"
#include "import/nginx/values/text.hpp"

namespace ringway::import::nginx {

/// The variables that have a value at one point of a request's way, besides those that every request has.
struct Bindings {
  std::map<std::string, Text> values;  // by name in lower case
  Text searched = {};                  // by the pattern that $1 refers to
  std::string pattern = {};
  bool may_have_failed = false;  // that pattern, so that the groups are empty
  bool reads_underscores = false;

  /// To the variable that the directive's first argument names.
  void assign(const Directive& set, Text value);
  /// After a pattern has matched.
  void capture(const Text& subject, const std::string& matched);
  void forget_groups() { pattern.clear(); }
};

/// Bounds the work that a file can cause, since each `if` can double it.
class Budget {
 public:
  /// Throws Invalid once it is used up.
  void spend(std::size_t amount, const Directive& on);

 private:
  std::size_t spent_ = 0;
};

class Variables {
 public:
  /// `module` is the http or the stream block. Rejects a template that still has its ${PLACES}.
  Variables(const Directive& module, Budget& budget);

  /// `text` is an argument of `at`. Gives up on a variable that Ringway has nothing for.
  Text expand(const Directive& at, std::string_view text, const Bindings& bindings) const;

  /// nginx keeps a map's first value. This binds those that `text` reads, so that a later rewrite leaves
  /// them.
  void remember(const Directive& at, std::string_view text, Bindings& bindings) const;

 private:
  void declare(const Directive& block);
  bool is_placeholder(std::string_view name, bool braced) const;
  void reject_placeholders(const Directive& block) const;
  bool has_patterns(const std::string& name) const;
  Text value_of(const Directive& at, const std::string& name, const Bindings& bindings) const;
  Text evaluate(const Directive& table, const Bindings& bindings) const;

  bool is_http_;
  Budget& budget_;
  std::map<std::string, const Directive*> tables_;
  std::set<std::string> assigned_;  // somewhere, so that they are empty elsewhere
  mutable std::vector<const Directive*> evaluating_;
};

/// In RE2's syntax. Gives up where that cannot mean the same.
std::string read_pattern(const Directive& at, std::string_view pcre, bool ignore_case);

/// As Ringway writes it. Rejects the directive if it is none.
std::string read_network(const Directive& at, const std::string& text);

/// `X-User` for `x_user`.
std::string field_name(std::string_view variable);

}  // namespace ringway::import::nginx
