// Finds the first route that matches. Hosts and paths are indexed, so many routes cost no more than few.
#pragma once

#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "config/listener.hpp"
#include "route/matcher.hpp"
#include "route/readings.hpp"

namespace ringway::route {

class Router {
 public:
  /// The listener must outlive the router.
  explicit Router(const config::Listener& listener);

  /// An index into the routes, or their number if none matches. Nothing if backends could read the
  /// path as belonging to another route.
  std::optional<std::size_t> route(const Request& request) const {
    return listener_.routes.empty() ? 0 : search_routes(request);
  }

  /// For each route, and then one that matches everything.
  const std::vector<Matcher>& matchers() const { return matchers_; }

 private:
  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };
  template <class Value>
  using Table = std::unordered_map<std::string, Value, Hash, std::equal_to<>>;
  using ByPath = Table<std::vector<std::size_t>>;

  std::optional<std::size_t> search_routes(const Request& request) const;
  std::optional<std::size_t> route_by_decoded_path(std::string_view host, const Request& request) const;
  std::size_t first_match(std::string_view host, std::string_view path, const Request& request) const;
  void search(const ByPath& by_path, std::string_view host, std::string_view path, const Request& request,
              std::size_t& best) const;

  bool is_ambiguous(std::string_view host, const Reading& reading, const Request& request,
                    std::size_t taken) const;
  bool gets_past(std::size_t other, std::size_t taken, const Reading& reading) const;
  bool may_refuse(std::size_t other, std::size_t taken) const;
  bool forwards(std::size_t route) const;

  const config::Listener& listener_;
  std::vector<Matcher> matchers_;
  Table<ByPath> by_host_;
  std::size_t longest_path_ = 0;
  std::size_t longest_host_ = 0;
  bool reads_paths_ = false;
  bool has_path_patterns_ = false;
};

}  // namespace ringway::route
