// The stages that one route's requests pass once they have matched it. It is worked out at load, so a
// route pays only for those that it uses.
#pragma once

#include <map>
#include <memory>
#include <set>
#include <vector>

#include "route/route_table.hpp"

namespace ringway::proxy {

struct Transaction;
class UserFile;
enum class Verdict : std::uint8_t;

namespace stages {

using Stage = Verdict (*)(Transaction&);

struct Line {
  std::vector<Stage> stages;
  const config::Stages& settings;

  std::vector<const config::RateLimit*> early_limits = {};
  std::vector<const config::RateLimit*> late_limits = {};  // their keys need the login or the body

  std::shared_ptr<const UserFile> users = {};
  route::KeyReader auth_key = {};                 // for the pool that is asked
  std::vector<std::string> reserved_fields = {};  // only a login may give these

  std::vector<expr::Source> body_sources = {};
  std::vector<config::KeyRule> body_rules = {};  // all that read them, apart from the pool's key
  bool splits_late = false;                      // the split's key needs the login or the body
};

/// For each pool, the fields that some route fills from a login. A backend that believes them on one route
/// would believe them on any.
using TrustedFields = std::map<std::string, std::set<std::string>>;
TrustedFields trusted_fields(const std::vector<config::Listener>& listeners);

/// For each of the table's plans, or none if the listener does not speak HTTP. Throws Invalid.
std::vector<Line> lines_of(const route::RouteTable& routes, const config::Pools& pools,
                           const TrustedFields& trusted);

}  // namespace stages
}  // namespace ringway::proxy
