// A name in DNS, looked up again as its TTL runs out.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "net/dns/resolver.hpp"
#include "upstream/discovery/sightings.hpp"
#include "upstream/discovery/source.hpp"

namespace ringway::upstream {

class Directory;

class Lookup final : public Source, public std::enable_shared_from_this<Lookup> {
 public:
  using Wanted = net::Resolver::Kind;

  Lookup(Directory& directory, Wanted wanted, std::string name);

  /// Of the last good answer, IPv4 first.
  const std::vector<Ip>& addresses() const { return addresses_; }
  /// With those that recent answers had.
  const std::vector<Ip>& held_addresses() const { return held_addresses_.members(); }
  const std::vector<net::Service>& held_services() const { return held_services_.members(); }
  /// Whether the servers have denied the name for so long that its records must not be used.
  bool is_gone() const { return gone_; }

  void ask();

 private:
  void on_answer(const net::Answer& answer);
  bool take_records(const net::Answer& answer);

  Directory& directory_;
  Wanted wanted_;
  std::string found_as_;
  std::vector<Ip> addresses_;
  Sightings<Ip> held_addresses_;
  Sightings<net::Service> held_services_;
  std::optional<net::Time> denied_since_;
  bool gone_ = false;
  net::Timer timer_{[this] { ask(); }};
};

}  // namespace ringway::upstream
