// Which pool, under which key, serves an old pool's requests in a new configuration.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "route/succession.hpp"

namespace ringway::cli {

struct Successor {
  const config::Pool* pool = nullptr;  // null if there is none
  bool rekeyed = false;                // some of those requests are placed by another key
  double diverted = 0;                 // the share of them that a split sends to yet other pools
  std::vector<std::string> notes = {};
};

/// Pairs the listeners of two configurations, and follows each route's requests through them.
class Successors {
 public:
  /// Both must outlive this.
  Successors(const config::Config& old_settings, const config::Config& new_settings);

  /// At least one.
  std::vector<Successor> of(const std::string& pool) const;

 private:
  // A listener before and after.
  struct Pair {
    const route::RouteTable& before;
    const route::RouteTable& after;
  };

  void add(const Pair& listeners, const route::Succession& step, const route::Outlet& from);
  void add(const std::string& pool, Successor successor);
  Successor namesake(const std::string& pool) const;

  const config::Config& old_settings_;
  const config::Config& new_settings_;
  std::map<std::string, std::vector<Successor>> by_pool_;
};

/// Null if there is none.
const config::Pool* find_pool(const config::Config& settings, const std::string& name);

}  // namespace ringway::cli
