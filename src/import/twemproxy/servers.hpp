// twemproxy's addresses, and the names and weights that keep its keys in place.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "import/findings.hpp"

namespace ringway::import::twemproxy {

struct Server {
  Place origin;
  std::string address;  // as Ringway writes it
  std::string name;     // what twemproxy hashes
  std::uint32_t weight;
};

/// HOST:PORT as Ringway writes it. These two throw Invalid.
std::string read_host_and_port(std::string_view text, const Place& origin);
/// "HOST:PORT:WEIGHT [NAME]" or "/PATH:WEIGHT [NAME]"
Server read_server(std::string_view text, const Place& origin);

/// Brings weights within Ringway's limit, with every server keeping its points on the ketama ring. Returns
/// false, and changes nothing, if it finds no such weights.
bool scale_for_ketama(std::vector<Server>& servers);

}  // namespace ringway::import::twemproxy
