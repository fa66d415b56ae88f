#include "route/router.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "http/url.hpp"

namespace ringway::route {

Router::Router(const config::Listener& listener) : listener_(listener) {
  for (const config::Route& route : listener.routes) {
    const Matcher& matcher = matchers_.emplace_back(route.match);
    reads_paths_ = reads_paths_ || matcher.reads_path();
    longest_path_ = std::max(longest_path_, matcher.path().size());
    for (const std::string& host : matcher.hosts()) {
      by_host_[host][matcher.path()].push_back(matchers_.size() - 1);
      longest_host_ = std::max(longest_host_, host.size());
    }
  }
  static const config::Match everything;
  matchers_.emplace_back(everything);
}

std::optional<std::size_t> Router::search_routes(const Request& request) const {
  if (request.head == nullptr) return first_match(request.server_name, "", request);
  thread_local std::string host;
  thread_local std::string path;
  host = request.head->host_name();
  for (char& letter : host) letter = text::lower(letter);
  if (!reads_paths_ || !request.head->target.starts_with('/')) return first_match(host, "", request);

  path.clear();
  http::append_normal_path(path, request.head->path());
  const auto readings = may_be_misread(path) ? readings_of(path) : std::span<const Reading>();
  http::merge_slashes(path);
  const std::size_t taken = first_match(host, path, request);
  if (readings.size() == 1 && path.find("/.") == std::string::npos) return taken;
  for (const Reading& reading : readings) {
    if (is_ambiguous(host, reading, request, taken)) return std::nullopt;
  }
  return taken;
}

std::size_t Router::first_match(std::string_view host, std::string_view path, const Request& request) const {
  std::size_t best = listener_.routes.size();
  const auto search_host = [&](std::string_view key) {
    if (key.size() > longest_host_) return;
    if (const auto found = by_host_.find(key); found != by_host_.end())
      search(found->second, host, path, request, best);
  };
  if (!host.empty() && !host.starts_with('.')) search_host(host);
  for (std::size_t dot = 0; (dot = host.find('.', dot + 1)) != std::string_view::npos;)
    search_host(host.substr(dot));
  search_host("");
  return best;
}

void Router::search(const ByPath& by_path, std::string_view host, std::string_view path,
                    const Request& request, std::size_t& best) const {
  for (std::size_t end = 0; end <= longest_path_; end = std::min(path.find('/', end + 1), path.size())) {
    const bool whole = end == path.size();
    if (const auto found = by_path.find(path.substr(0, end)); found != by_path.end()) {
      for (const std::size_t index : found->second) {
        if (index >= best) break;
        const Matcher& matcher = matchers_[index];
        if ((whole || !matcher.match().path) && matcher.meets_conditions(host, path, request)) best = index;
      }
    }
    if (whole) return;
  }
}

bool Router::is_ambiguous(std::string_view host, const Reading& reading, const Request& request,
                          std::size_t taken) const {
  thread_local std::string path;
  path = reading.path;
  http::merge_slashes(path);
  if (gets_past(first_match(host, path, request), taken, reading)) return true;
  if (!http::resolve_dot_segments(path)) return false;

  // No client needs dot segments to lead it out of a route, so any change counts.
  const auto leaves_route = [&] {
    const std::size_t other = first_match(host, path, request);
    return other != taken && !(reading.decodes_punctuation && !may_refuse(other, taken));
  };
  if (leaves_route()) return true;
  // Servers differ on whether slashes are merged before the dots are resolved.
  path = reading.path;
  http::resolve_dot_segments(path);
  http::merge_slashes(path);
  return leaves_route();
}

// Whether forwarding by the route taken would spare a request what the other route does to it.
bool Router::gets_past(std::size_t other, std::size_t taken, const Reading& reading) const {
  if (other == taken || !forwards(taken)) return false;
  if (other > taken) {
    // A plain path that fails to match another reading is itself written with what the readings change.
    const config::Match& match = matchers_[taken].match();
    return may_refuse(other, taken) && (match.path_regex || !match.excluded.empty());
  }
  if (may_refuse(other, taken)) return true;
  if (reading.decodes_punctuation) return false;
  const config::Route& passed = listener_.routes[other];
  const auto& pool = taken < listener_.routes.size() ? listener_.routes[taken].pool : listener_.pool;
  const bool edits = passed.strip_prefix || passed.rewrite || !passed.request_headers.empty() ||
                     !passed.response_headers.empty();
  return edits || !passed.pool || passed.pool != pool;
}

// Whether the other route could keep from a backend what the route taken lets through.
bool Router::may_refuse(std::size_t other, std::size_t taken) const {
  const auto stages = [&](std::size_t route) -> auto& {
    return route < listener_.routes.size() ? listener_.routes[route].stages : listener_.stages;
  };
  return !forwards(other) || stages(other).may_refuse_more_than(stages(taken));
}

bool Router::forwards(std::size_t route) const {
  if (route == listener_.routes.size()) return listener_.pool.has_value();
  return listener_.routes[route].pool || listener_.routes[route].split;
}

}  // namespace ringway::route
