// What the importer knows of each directive: translated, harmless, or an obstacle.
#pragma once

#include <map>
#include <set>
#include <vector>

#include "import/nginx/directive.hpp"

namespace ringway::import::nginx {

/// Of an `error_page`: "=", "=200", or nothing.
std::string new_status(const Directive& page);
bool only_changes_page(const Directive& page);

class Survey {
 public:
  /// How far a request has come. An obstacle counts from one of these on.
  enum class Phase : std::uint8_t { arrival, content };

  /// Rejects directives that are out of place or have the wrong arguments, so that nothing later need check
  /// those. Reports all that is harmless, and every obstacle.
  Survey(const Directive& root, Findings& findings);

  /// Gives up if a directive that is not translated applies to this scope.
  void check(const Scope& scope, Phase phase) const;

  /// Whether this location is there to serve the page of an `error_page` that keeps its status.
  bool is_error_page(const Directive& location) const;

  /// Reports what could have been translated, but which no request turned out to reach.
  void report_unused(const Directive& block) const;

 private:
  struct Obstacle {
    const Directive* directive;
    std::string_view why;
    Phase phase;
  };

  void visit(const Directive& block, char context);
  void sort_out(const Directive& block, const Directive& directive);

  Findings& findings_;
  std::set<std::string> error_pages_;
  std::map<const Directive*, std::vector<Obstacle>> obstacles_;  // by the block that holds them
};

}  // namespace ringway::import::nginx
