#include "import/import.hpp"

#include <map>

#include "import/haproxy/importer.hpp"
#include "import/nginx/importer.hpp"
#include "import/twemproxy/importer.hpp"

namespace ringway::import {
namespace {

const std::map<std::string, void (*)(Job&)> importers{
    {"haproxy", import_haproxy},
    {"nginx", import_nginx},
    {"twemproxy", import_twemproxy},
};

}  // namespace

std::vector<std::string> peers() {
  std::vector<std::string> names;
  for (const auto& importer : importers) names.push_back(importer.first);
  return names;
}

Outcome translate(const std::string& peer, Job job) {
  importers.at(peer)(job);
  std::optional<std::string> yaml = job.draft.finish({job.path}, job.findings);
  return {std::move(yaml), job.findings.lines(), job.findings.untranslated_count()};
}

}  // namespace ringway::import
