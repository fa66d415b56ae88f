#include "server/config_watch.hpp"

#include <algorithm>
#include <utility>

namespace ringway::server {

ConfigWatch::ConfigWatch(std::function<void()> on_change) : on_change_(std::move(on_change)) {}

config::OnFile ConfigWatch::begin_load() {
  named_.clear();
  return [this](const std::string& path) { named_.emplace(path, net::version_of(path)); };
}

bool ConfigWatch::is_outdated() const {
  return std::ranges::any_of(named_,
                             [](const auto& file) { return net::version_of(file.first) != file.second; });
}

void ConfigWatch::follow(bool enabled) {
  if (!enabled) return watch_.reset();
  std::vector<std::string> paths;
  for (const auto& file : named_) paths.push_back(file.first);
  if (watch_ && paths == watched_) return;
  watched_ = std::move(paths);
  watch_.emplace(watched_, on_change_);
  // The new watch has missed what happened while the files were read.
  if (is_outdated()) remind();
}

void ConfigWatch::remind() {
  if (watch_) watch_->repeat();
}

}  // namespace ringway::server
