// Follows the files that the latest attempt to load the configuration named, whether or not it succeeded:
// only a change in one of those can alter the outcome.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/load.hpp"
#include "net/file_watch.hpp"

namespace ringway::server {

class ConfigWatch {
 public:
  explicit ConfigWatch(std::function<void()> on_change);

  /// Starts an attempt. The loader tells the result of each file that it is about to read.
  config::OnFile begin_load();
  /// Whether one has changed since then, so that it may have been read half-written.
  bool is_outdated() const;

  /// Watches the files of the attempt, or none.
  void follow(bool enabled);
  /// Reports a change again in a moment, or when a writer who has begun meanwhile is done.
  void remind();

 private:
  std::function<void()> on_change_;
  std::map<std::string, net::FileVersion> named_;
  std::vector<std::string> watched_;
  std::optional<net::FileWatch> watch_;
};

}  // namespace ringway::server
