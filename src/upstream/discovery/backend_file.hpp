// A file of backends, read again when it changes.
#pragma once

#include <vector>

#include "config/backend.hpp"
#include "net/file_watch.hpp"
#include "upstream/discovery/source.hpp"

namespace ringway::upstream {

class BackendFile final : public Source {
 public:
  explicit BackendFile(config::BackendList list);

  /// As they last were in a good file.
  const std::vector<config::Backend>& entries() const { return entries_; }
  void read();

 private:
  config::BackendList list_;
  std::vector<config::Backend> entries_;
  net::FileWatch watch_;
};

}  // namespace ringway::upstream
