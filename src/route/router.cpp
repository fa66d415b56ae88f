#include "route/router.hpp"

#include "base/text.hpp"
#include "http/url.hpp"

namespace ringway::route {
namespace {

std::string normal(std::string_view path) {
  std::string result;
  http::append_normal_path(result, path);
  return result;
}

std::string merged(std::string path) {
  http::merge_slashes(path);
  return path;
}

std::string canonical(std::string_view path) {
  return http::without_dot_segments(merged(normal(path)));
}

// As servers read it that decode slashes first, take a backslash for one, or ignore ";parameters".
std::string loosely(std::string_view path) {
  std::string result;
  bool in_parameters = false;
  while (!path.empty()) {
    const bool escaped_slash = path.starts_with("%2F") || path.starts_with("%5C");
    const char letter = escaped_slash || path.front() == '\\' ? '/' : path.front();
    path.remove_prefix(escaped_slash ? 3 : 1);
    in_parameters = letter == ';' || (in_parameters && letter != '/');
    if (!in_parameters) result += letter;
  }
  return result;
}

bool meets_conditions(const config::Match& match, const http::Head& request) {
  if (!match.methods.empty() && std::ranges::count(match.methods, request.method) == 0) return false;
  return std::ranges::all_of(
      match.headers, [&](const auto& wanted) { return request.fields.find(wanted.first) == wanted.second; });
}

}  // namespace

Router::Router(const std::vector<config::Route>& routes) : routes_(routes) {
  for (const config::Route& route : routes) {
    const config::Match& match = route.match;
    std::string& path = paths_.emplace_back(canonical(match.path.value_or(match.path_prefix.value_or("/"))));
    if (!match.path && path.ends_with('/')) path.pop_back();
    reads_paths_ = reads_paths_ || !path.empty();
    longest_path_ = std::max(longest_path_, path.size());
    for (const std::string& host : match.hosts.empty() ? std::vector<std::string>{""} : match.hosts) {
      by_host_[host.substr(host.starts_with('*') ? 1 : 0)][path].push_back(paths_.size() - 1);
      longest_host_ = std::max(longest_host_, host.size());
    }
  }
}

std::optional<std::size_t> Router::route(const http::Head& request) const {
  if (routes_.empty()) return 0;
  thread_local std::string host;
  thread_local std::string path;
  host = request.host_name();
  for (char& letter : host) letter = text::lower(letter);
  if (!reads_paths_ || !request.target.starts_with('/')) return first_match(host, "", &request);

  path.clear();
  http::append_normal_path(path, request.path());
  const bool may_have_dots = path.find("/.") != std::string::npos || path.find("..") != std::string::npos;
  const std::string unmerged = may_have_dots ? path : "";
  http::merge_slashes(path);
  const std::size_t found = first_match(host, path, &request);
  return may_have_dots && dots_change_route(host, unmerged, request, found) ? std::nullopt
                                                                            : std::optional(found);
}

bool Router::dots_change_route(std::string_view host, const std::string& path, const http::Head& request,
                               std::size_t route) const {
  for (const std::string& reading : {path, loosely(path)}) {
    const std::string resolved = http::without_dot_segments(reading);
    if (resolved == reading) continue;
    // Servers differ on whether slashes are merged before the dots are resolved.
    if (first_match(host, merged(resolved), &request) != route) return true;
    if (first_match(host, http::without_dot_segments(merged(reading)), &request) != route) return true;
  }
  return false;
}

std::size_t Router::first_match(std::string_view host, std::string_view path,
                                const http::Head* request) const {
  std::size_t best = routes_.size();
  const auto search_host = [&](std::string_view key) {
    if (key.size() > longest_host_) return;
    if (const auto found = by_host_.find(key); found != by_host_.end())
      search(found->second, path, request, best);
  };
  search_host("");
  if (!host.empty() && !host.starts_with('.')) search_host(host);
  for (std::size_t dot = 0; (dot = host.find('.', dot + 1)) != std::string_view::npos;)
    search_host(host.substr(dot));
  return best;
}

void Router::search(const ByPath& by_path, std::string_view path, const http::Head* request,
                    std::size_t& best) const {
  for (std::size_t end = 0; end <= longest_path_; end = std::min(path.find('/', end + 1), path.size())) {
    const bool whole = end == path.size();
    if (const auto found = by_path.find(path.substr(0, end)); found != by_path.end()) {
      for (const std::size_t index : found->second) {
        if (index >= best) break;
        const config::Match& match = routes_[index].match;
        if ((whole || !match.path) && (request == nullptr || meets_conditions(match, *request))) best = index;
      }
    }
    if (whole) return;
  }
}

std::string strip_prefix(const http::Head& request, std::string_view prefix) {
  if (!request.target.starts_with('/')) return request.target;
  // Dot segments could otherwise climb out of what is left.
  const std::string written = merged(normal(request.path()));
  const std::string resolved = http::without_dot_segments(written);
  std::string_view rest = resolved == written ? request.path() : resolved;

  const std::string segments = canonical(prefix);
  for (auto count = std::ranges::count(segments, '/') - (segments.ends_with('/') ? 1 : 0); count > 0;
       --count) {
    rest.remove_prefix(std::min(rest.find('/', rest.find_first_not_of('/')), rest.size()));
  }
  return std::string(rest.empty() ? "/" : rest) + request.target.substr(request.path().size());
}

}  // namespace ringway::route
