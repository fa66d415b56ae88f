// nginx's configuration as a tree, and its settings as a block inherits them.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/time.hpp"
#include "import/findings.hpp"

namespace ringway::import::nginx {

struct Directive {
  std::string name;
  std::vector<std::string> args = {};
  Place place = {};
  bool is_block = false;
  std::vector<Directive> children = {};  // with includes in place
  std::multimap<std::string, std::size_t, std::less<>> by_name = {};
  /// Whether the translation has looked at it. The rest are reported at the end.
  mutable bool used = false;
  mutable bool entered = false;  // a location, by any request

  void add(Directive child);
  /// Its children of this name, in order. They count as used.
  std::vector<const Directive*> all(std::string_view wanted) const;
  /// The name and the first arguments, for messages.
  std::string text() const;
};

/// Thrown where Ringway cannot do what a line says. Whoever catches it refuses the requests concerned.
struct Untranslatable {
  Place place;
  std::string why;
};

[[noreturn]] void give_up(const Directive& directive, std::string_view why);
/// For what nginx itself refuses. Throws Invalid.
[[noreturn]] void reject(const Directive& directive, std::string_view why);

// These read an argument as nginx does, and reject the directive if they cannot.
Duration read_time(const Directive& directive, std::string_view text);
std::size_t read_size(const Directive& directive, std::string_view text);
std::uint32_t read_number(const Directive& directive, std::string_view text);

/// A block and those around it. A setting comes from the innermost one that has it.
class Scope {
 public:
  Scope within(const Directive& block) const;
  Scope outer() const;
  const Directive& block() const { return *blocks_.back(); }
  /// The innermost first.
  std::vector<const Directive*> blocks() const { return {blocks_.rbegin(), blocks_.rend()}; }

  /// A block that has any of these inherits none.
  std::vector<const Directive*> all(std::string_view name) const;
  const Directive* find(std::string_view name) const;

  std::string word(std::string_view name, std::string_view otherwise) const;
  bool flag(std::string_view name, bool otherwise) const;
  Duration time(std::string_view name, Duration otherwise) const;
  std::size_t size(std::string_view name, std::size_t otherwise) const;

 private:
  std::vector<const Directive*> blocks_;
};

}  // namespace ringway::import::nginx
