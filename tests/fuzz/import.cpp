#include "import.hpp"

#include <algorithm>

#include "base/file.hpp"
#include "base/text.hpp"
#include "config/load.hpp"
#include "import/import.hpp"
#include "targets.hpp"

namespace ringway::fuzz {

bool imports(const std::string& peer, std::map<std::string, std::string> files) {
  import::Outcome outcome;
  try {
    outcome = import::translate(peer, {.path = "input", .files = import::Files(std::move(files))});
  } catch (const Invalid& invalid) {
    require(invalid.errors().size() == 1, "an invalid file gets one error");
    return false;
  }
  for (const std::string& finding : outcome.findings)
    require(std::ranges::none_of(finding, text::is_control), "a finding is one line");
  require(outcome.yaml || outcome.untranslated > 0, "nothing is lost in silence");
  if (!outcome.yaml) return false;
  try {
    config::parse(*outcome.yaml, "ringway.yaml", config::Purpose::inspect);
  } catch (const Invalid&) {
    require(false, "what is written loads");
  }
  return outcome.untranslated == 0;
}

}  // namespace ringway::fuzz
