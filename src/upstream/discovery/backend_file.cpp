#include "upstream/discovery/backend_file.hpp"

#include <utility>

#include "base/file.hpp"
#include "config/discovery/backend_list.hpp"

namespace ringway::upstream {

BackendFile::BackendFile(config::BackendList list)
    : Source(Kind::file, "file:" + list.path),
      list_(std::move(list)),
      watch_({list_.path}, [this] { read(); }) {
  read();
}

void BackendFile::read() {
  try {
    std::vector<config::Backend> listed = config::load_backends(list_);
    if (listed != entries_) announce();
    entries_ = std::move(listed);
    note_success();
    set_live(true);
  } catch (const Invalid& invalid) {
    note_failure(invalid.what());
  }
}

}  // namespace ringway::upstream
