#include "config/discovery/backend_list.hpp"

#include "config/discovery/side_file.hpp"
#include "config/read/readers.hpp"

namespace ringway::config {
namespace {

void read_entries(Section& section, const AlgorithmInfo* algorithm, std::vector<Backend>& backends) {
  std::vector<ringway::Backend> named;
  std::vector<Mark> marks;
  const auto read_entry = [&](Section& item) {
    if (item.has("file") || item.has("kubernetes")) {
      item.refuse({"file", "kubernetes"}, "it belongs in the configuration itself");
      return item.ignore_keys_starting("");
    }
    const Backend& backend = backends.emplace_back(read_backend(item, algorithm));
    if (backend.identity.name.empty()) return;
    named.push_back(backend.identity);
    marks.push_back(item.mark());
  };
  section.each("backends", read_entry, "address");
  for (const Problem& problem : validate(named, {}))
    section.report().error(problem.backend ? marks[*problem.backend] : Mark{}, problem.message);
}

}  // namespace

std::vector<Backend> load_backends(const BackendList& list) {
  std::vector<Backend> backends;
  read_side_document(list.path, [&](const NodePtr& root, Report& report) {
    // An empty file is more often a writer's accident than its wish.
    if (root->kind != Node::Kind::list)
      return report.error(root->mark,
                          R"(expected a list of backends, each as "- HOST:PORT", or [] for none)");
    const Node pool{.kind = Node::Kind::map, .entries = {{"backends", {}, root}}};
    Section::read_map(pool, {}, report, [&](Section& section) {
      read_entries(section, find_algorithm(list.algorithm), backends);
    });
  });
  return backends;
}

}  // namespace ringway::config
