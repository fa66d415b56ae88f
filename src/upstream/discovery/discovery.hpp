// From a pool's list of backends, with its host names and its entries that stand for many, to its members.
#pragma once

#include <functional>
#include <map>
#include <optional>

#include "config/pool.hpp"
#include "upstream/discovery/directory.hpp"
#include "upstream/discovery/discovered.hpp"
#include "upstream/discovery/source.hpp"

namespace ringway::upstream {

class Discovery final : private net::Task {
 public:
  /// `on_change` runs when members() may give something new.
  Discovery(Directory& directory, std::vector<config::Backend> entries, std::function<void()> on_change);

  /// Nothing while a source awaits its first answer. Of members with one name, the first counts.
  std::optional<std::vector<Discovered>> members();

  void for_each_source(const std::function<void(const Source&)>& visit) const;

 private:
  using Subscriptions = std::map<const Source*, Subscription>;
  using Found = std::vector<Discovered>;

  void run() override { on_change_(); }
  const auto& follow(const auto&... what);
  void add(const config::Backend& entry, Found& found);
  void add_host(Discovered member, const std::string& host, Found& found);
  void add_addresses(const config::Backend& entry, Found& found);
  void add_services(const config::Backend& entry, Found& found);
  void add_pods(const config::Backend& entry, Found& found);

  Directory& directory_;
  std::vector<config::Backend> entries_;
  std::function<void()> on_change_;
  Subscriptions subscriptions_;
  Subscriptions unneeded_;  // during members(), those not asked for yet
};

}  // namespace ringway::upstream
