// From a pool's list of backends, with its host names and its dns: and srv: entries, to its members.
#pragma once

#include <optional>

#include "config/pool.hpp"
#include "upstream/discovery/directory.hpp"

namespace ringway::upstream {

/// Whether a member is meant to serve. Whatever this says, it keeps its place in the mapping.
enum class Presence : std::uint8_t {
  present,
  leaving,  // takes new traffic only if nobody else can, and finishes what it has
  absent,   // counts as down, and is not checked
};

struct Discovered {
  Backend identity;
  Address address;
  std::vector<Address> resolved;
  std::uint32_t max_requests = 0;
  std::string looked_up_as = {};  // for a dns: entry, the name for its certificate and its checks
  Presence presence = Presence::present;
  std::string reason = {};  // why it is not present
};

class Discovery final : private net::Task {
 public:
  /// `on_change` runs when members() may give something new.
  Discovery(Directory& directory, std::vector<config::Backend> entries, std::function<void()> on_change);

  /// Nothing while a name awaits its first answer. Of members with one name, the first counts.
  std::optional<std::vector<Discovered>> members();

  void for_each_lookup(const std::function<void(const Lookup&)>& visit) const;

 private:
  using Subscriptions = std::map<std::pair<Lookup::Kind, std::string>, Subscription>;

  void run() override { on_change_(); }
  const Lookup& follow(Lookup::Kind kind, const std::string& name);
  std::vector<Address> resolve(const Address& address);
  void add_services(const config::Backend& entry, std::vector<Discovered>& found);

  Directory& directory_;
  std::vector<config::Backend> entries_;
  std::function<void()> on_change_;
  Subscriptions subscriptions_;
  Subscriptions unneeded_;  // during members(), those not asked for yet
};

}  // namespace ringway::upstream
