#include "import/haproxy/pools/draft_pool.hpp"

#include <algorithm>

namespace ringway::import::haproxy {

void DraftPool::attempt(const Place& place, std::string_view directive,
                        const std::function<void()>& translate) {
  try {
    translate();
  } catch (const std::invalid_argument& error) {
    original.job.findings.untranslated(place, fmt::format("{}: {}", directive, error.what()));
    blame = blame.value_or(place);
  }
}

std::string DraftPool::algorithm() const {
  const Yaml* name = settings.find("algorithm");
  return name != nullptr ? name->text() : "";
}

std::string DraftPool::shared(const std::vector<const Server*>& servers, std::string_view option) {
  for (const Server* server : servers) {
    if (server->text(option) != servers.front()->text(option)) {
      unsupported("{} and {} differ in \"{}\", which is one setting for a whole pool in Ringway",
                  servers.front()->name, server->name, option);
    }
  }
  return servers.empty() ? "" : servers.front()->text(option);
}

std::vector<const Server*> DraftPool::enabled_servers() const {
  std::vector<const Server*> servers;
  for (const Server& server : backend.servers) {
    if (!server.has("disabled")) servers.push_back(&server);
  }
  return servers;
}

}  // namespace ringway::import::haproxy
