// What the translation of one `http` or `stream` block works with.
#pragma once

#include "import/import.hpp"
#include "import/nginx/catalog.hpp"
#include "import/nginx/pools.hpp"
#include "import/nginx/values/variables.hpp"

namespace ringway::import::nginx {

struct Module {
  Module(const Directive& block, const Scope& main, Job& job, const Survey& survey, Budget& budget)
      : job(job),
        survey(survey),
        budget(budget),
        scope(main.within(block)),
        variables(block, budget),
        pools(*this) {}

  bool is_http() const { return scope.block().name == "http"; }
  void note(const Directive& on, std::string_view what) const;
  void drop(const Directive& harmless, std::string_view why) const;
  void report(const Untranslatable& failure) const { job.findings.untranslated(failure.place, failure.why); }
  /// A path that a directive names, as an absolute one.
  std::string file(const Directive& directive) const;

  Job& job;
  const Survey& survey;
  Budget& budget;
  Scope scope;
  Variables variables;
  Pools pools;
};

}  // namespace ringway::import::nginx
