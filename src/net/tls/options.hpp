// What each end of a TLS connection presents and trusts.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/file.hpp"

namespace ringway::net {

struct Certificate {
  File cert;
  File key;
};

struct ClientTls {
  std::optional<File> ca;
  std::optional<std::string> server_name;
  std::optional<Certificate> certificate;
  bool verify = true;
};

struct ServerTls {
  std::vector<Certificate> certificates;
  std::optional<File> client_ca;
  std::vector<std::string> alpn = {};  // for a listener that does not speak HTTP, in order of preference
  bool only_1_3 = false;
};

}  // namespace ringway::net
