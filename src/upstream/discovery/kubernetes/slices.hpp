// A service's EndpointSlices, joined into members. No I/O, and no clock of its own.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/backend.hpp"
#include "net/loop/loop.hpp"
#include "upstream/discovery/discovered.hpp"
#include "upstream/discovery/kubernetes/json_fields.hpp"

namespace ringway::upstream {

class Slices {
 public:
  explicit Slices(config::KubernetesService service) : service_(std::move(service)) {}

  /// Takes over the names that another has seen, under the same settings but for the hold.
  void remember(const Slices& earlier);
  void clear() { slices_.clear(); }
  void put(JsonFields slice, std::string_view name_space);
  void remove(JsonFields slice);

  /// Each name once, in an order that depends only on the names. One that was given before and is now in no
  /// slice stays, absent, until its hold ends.
  std::vector<Discovered> join(net::Time now);
  /// When the next hold ends, as of the last join().
  std::optional<net::Time> next_release() const;
  /// What may be wrong with the settings, if anything.
  std::string doubt() const;

 private:
  struct Slice {
    std::vector<Discovered> members;
    std::string doubt;
  };
  struct Known {
    Discovered member;
    std::optional<net::Time> held_until;
  };

  std::uint16_t choose_port(JsonFields ports, std::string& doubt) const;
  Discovered member_of(JsonFields endpoint, const IpPort& address, std::string_view name_space) const;

  config::KubernetesService service_;
  std::map<std::string, Slice, std::less<>> slices_;
  std::map<std::string, Known> known_;
};

}  // namespace ringway::upstream
