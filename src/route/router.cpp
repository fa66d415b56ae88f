#include "route/router.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "http/url.hpp"

namespace ringway::route {
namespace {

using RouteBy = config::Habits::RouteBy;

bool has_path_pattern(const config::Match& match) {
  return match.path_regex || !match.when.empty();
}

bool has_stray_percent(std::string_view path) {
  for (std::size_t at = 0; (at = path.find('%', at)) != std::string_view::npos; ++at) {
    if (at + 2 >= path.size() || !text::to_number<unsigned char>(path.substr(at + 1, 2), 16)) return true;
  }
  return false;
}

bool climbs_out(std::string_view merged_path) {
  if (merged_path.find("/..") == std::string_view::npos) return false;
  std::ptrdiff_t depth = 0;
  for (merged_path.remove_prefix(1); !merged_path.empty() && depth >= 0;) {
    const std::string_view segment = text::take_until(merged_path, '/');
    if (segment != ".") depth += segment == ".." ? -1 : 1;
  }
  return depth < 0;
}

}  // namespace

Router::Router(const config::Listener& listener) : listener_(listener) {
  for (const config::Route& route : listener.routes) {
    const Matcher& matcher = matchers_.emplace_back(route.match, listener.habits.route_by);
    has_path_patterns_ = has_path_patterns_ || matcher.has_match(has_path_pattern);
    reads_paths_ = reads_paths_ || matcher.reads_path();
    longest_path_ = std::max(longest_path_, matcher.path().size());
    for (const std::string& host : matcher.hosts()) {
      by_host_[host][matcher.path()].push_back(matchers_.size() - 1);
      longest_host_ = std::max(longest_host_, host.size());
    }
  }
  static const config::Match everything;
  matchers_.emplace_back(everything, listener.habits.route_by);
}

std::optional<std::size_t> Router::search_routes(const Request& request) const {
  if (request.head == nullptr) return first_match(request.server_name, "", request);
  thread_local std::string host;
  thread_local std::string path;
  host = request.head->host_name();
  for (char& letter : host) letter = text::lower(letter);
  if (!request.head->target.starts_with('/')) return first_match(host, "", request);
  if (listener_.habits.route_by == RouteBy::decoded_path) return route_by_decoded_path(host, request);
  if (!reads_paths_) return first_match(host, "", request);
  if (listener_.habits.route_by == RouteBy::raw_path) return first_match(host, request.head->path(), request);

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

std::optional<std::size_t> Router::route_by_decoded_path(std::string_view host,
                                                         const Request& request) const {
  thread_local std::string path;
  path.clear();
  http::append_decoded(path, request.head->path(), false);
  http::merge_slashes(path);
  if (has_stray_percent(request.head->path()) || text::is_one_of('\0', path) || climbs_out(path))
    return std::nullopt;
  // To PCRE, $ also stands before a final line feed, so "/x.php%0A" must not get past a pattern written for
  // it.
  if (has_path_patterns_ && text::is_one_of('\n', path)) return std::nullopt;
  http::resolve_dot_segments(path);
  return first_match(host, path, request);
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
    return may_refuse(other, taken) &&
           (match.path_regex || match.path_starts_with || !match.excluded.empty());
  }
  if (may_refuse(other, taken)) return true;
  if (reading.decodes_punctuation) return false;
  const config::Route& passed = listener_.routes[other];
  const auto& pool = taken < listener_.routes.size() ? listener_.routes[taken].pool : listener_.pool;
  const bool edits = passed.strip_prefix || passed.rewrite || !passed.request_headers.empty() ||
                     !passed.response_headers.empty() || !passed.success_headers.empty() || passed.body_size;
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
