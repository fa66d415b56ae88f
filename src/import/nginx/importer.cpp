#include "import/nginx/importer.hpp"

#include <algorithm>
#include <filesystem>

#include <fmt/core.h>

#include "base/text.hpp"
#include "import/nginx/http/listener.hpp"
#include "import/nginx/module.hpp"
#include "import/nginx/parser.hpp"
#include "import/nginx/stream.hpp"

namespace ringway::import {
namespace nginx {
namespace {

bool has(const Directive& block, std::string_view name) {
  return block.by_name.contains(name);
}

// A file of conf.d is the inside of a block that another file opens.
Directive made_whole(Directive root) {
  if (root.children.empty()) import::reject(root.place, "this file has no directives");
  if (has(root, "http") || has(root, "stream") || has(root, "events") || has(root, "mail")) return root;
  if (has(root, "location") && !has(root, "server"))
    reject(root.children[root.by_name.find("location")->second],
           "this file is a part of a server; import the file that includes it");
  const auto passes_connections = [](const Directive& server) {
    return server.name == "server" && has(server, "proxy_pass");
  };
  Directive whole{.name = root.name, .place = root.place};
  root.name = std::ranges::any_of(root.children, passes_connections) ? "stream" : "http";
  whole.add(std::move(root));
  return whole;
}

}  // namespace

void Module::note(const Directive& on, std::string_view what) const {
  job.findings.note(on.place, fmt::format("{}: {}", on.text(), what));
}

void Module::drop(const Directive& harmless, std::string_view why) const {
  job.findings.harmless(harmless.place, fmt::format("{}: {}", harmless.text(), why));
}

std::string Module::file(const Directive& directive) const {
  const std::string& path = directive.args[0];
  if (text::is_one_of('$', path) || path.starts_with("data:") || path.starts_with("engine:"))
    give_up(directive, "Ringway needs the name of one file");
  return absolute_from(std::filesystem::path(scope.blocks().back()->place.file).parent_path(), path);
}

}  // namespace nginx

void import_nginx(Job& job) {
  using namespace nginx;
  const Directive root = made_whole(parse(job));
  const Survey survey(root, job.findings);
  Budget budget;
  for (const char* name : {"http", "stream"}) {
    for (const Directive* block : root.all(name)) {
      Module module(*block, Scope().within(root), job, survey, budget);
      for (const Port& port : ports_of(module)) {
        Yaml& listener = job.draft.add_listener(port.sockets.front().listen->place, port.address);
        try {
          (module.is_http() ? fill_http_listener : fill_stream_listener)(listener, port, module);
        } catch (const Untranslatable& failure) {
          module.report(failure);
          listener = Yaml();
        }
      }
      module.pools.add_unused();
    }
  }
  // Where something was refused, the lines after it were not reached, and are not harmless for that.
  if (job.findings.untranslated_count() == 0) survey.report_unused(root);
}

}  // namespace ringway::import
