// One route's `match`, ready to test requests and to be compared with another.
#pragma once

#include <string>
#include <vector>

#include "config/route.hpp"
#include "route/request.hpp"

namespace ringway::route {

class Matcher {
 public:
  /// `match` must outlive it.
  Matcher(const config::Match& match, config::Habits::RouteBy route_by);

  const config::Match& match() const { return *match_; }
  /// "a.example.com", ".example.com" for a wildcard, or "" for any. At least one.
  const std::vector<std::string>& hosts() const { return hosts_; }
  /// As routes see paths. A prefix has no final slash.
  const std::string& path() const { return path_; }
  bool reads_path() const;
  bool reads_host() const;
  /// Whether its match, or one that it excludes, passes the test.
  bool has_match(bool (*test)(const config::Match&)) const;

  /// Tests all but the host and the plain path, which a router looks up.
  bool meets_conditions(std::string_view host, std::string_view path, const Request& request) const;

  /// True only if every request that `other` matches is one that this matches.
  bool covers(const Matcher& other) const;
  /// False only if no request matches both.
  bool may_overlap(const Matcher& other) const;
  Matcher for_host(const std::string& host) const;

 private:
  bool takes_host(std::string_view host) const;
  bool takes_path(std::string_view path) const;

  const config::Match* match_;
  std::vector<std::string> hosts_;
  std::string path_;
  std::string start_;  // of `path_starts_with`, whose whole segments are `path_`
  std::vector<Matcher> excluded_;
};

}  // namespace ringway::route
