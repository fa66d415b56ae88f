// Who may vouch for a peer. Parsing a large bundle takes tens of milliseconds and about a megabyte, so all
// contexts that trust the same share one store, also from one configuration to the next.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/file.hpp"
#include "net/tls/handles.hpp"

namespace ringway::net {

struct Authorities {
  /// Throws Invalid.
  static std::shared_ptr<const Authorities> in_file(const File& file);
  static std::shared_ptr<const Authorities> of_system();
  /// Makes the next of_system() look whether the system's files have changed.
  static void review_system();

  OpenSsl<X509_STORE> store;
  std::string digest;                            // of the files behind it
  std::vector<OpenSsl<X509>> certificates = {};  // not the system's
};

}  // namespace ringway::net
