// Finds the first route that matches. Hosts and paths are indexed, so many routes cost no more than few.
#pragma once

#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "config/route.hpp"
#include "http/head.hpp"

namespace ringway::route {

class Router {
 public:
  /// The routes must outlive the router.
  explicit Router(const std::vector<config::Route>& routes);

  /// An index into the routes, or their number if none matches. Nothing if backends could read the
  /// path as belonging to another route.
  std::optional<std::size_t> route(const http::Head& request) const;
  std::size_t route(std::string_view server_name) const { return first_match(server_name, "/", nullptr); }

 private:
  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };
  template <class Value>
  using Table = std::unordered_map<std::string, Value, Hash, std::equal_to<>>;
  using ByPath = Table<std::vector<std::size_t>>;

  std::size_t first_match(std::string_view host, std::string_view path, const http::Head* request) const;
  void search(const ByPath& by_path, std::string_view path, const http::Head* request,
              std::size_t& best) const;
  bool dots_change_route(std::string_view host, const std::string& path, const http::Head& request,
                         std::size_t route) const;

  const std::vector<config::Route>& routes_;
  std::vector<std::string> paths_;  // for each route, normalised; a prefix has no final slash
  Table<ByPath> by_host_;           // "a.example.com", ".example.com" for a wildcard, "" for any
  std::size_t longest_path_ = 0;
  std::size_t longest_host_ = 0;
  bool reads_paths_ = false;
};

/// The target without the segments that a route's `path_prefix` matched.
std::string strip_prefix(const http::Head& request, std::string_view prefix);

}  // namespace ringway::route
