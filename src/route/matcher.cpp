#include "route/matcher.hpp"

#include <algorithm>

#include "http/url.hpp"

namespace ringway::route {
namespace {

template <class Items>
bool has(const Items& items, const auto& item) {
  return std::ranges::find(items, item) != items.end();
}

using RouteBy = config::Habits::RouteBy;

// In the form in which routes see a request's path. The end of a start may be half a segment, such as "/.".
std::string as_routed(std::string_view written, RouteBy route_by, bool is_whole) {
  if (route_by == RouteBy::raw_path) return std::string(written);
  if (route_by == RouteBy::decoded_path) return http::decoded(written, false);
  std::string path;
  http::append_normal_path(path, written);
  http::merge_slashes(path);
  if (is_whole) http::resolve_dot_segments(path);
  return path;
}

}  // namespace

Matcher::Matcher(const config::Match& match, RouteBy route_by) : match_(&match) {
  for (const std::string& host : match.hosts) hosts_.push_back(host.substr(host.starts_with('*') ? 1 : 0));
  if (hosts_.empty()) hosts_.emplace_back();
  path_ = as_routed(match.path.value_or(match.path_prefix.value_or("/")), route_by, true);
  if (!match.path && path_.ends_with('/')) path_.pop_back();
  if (match.path_starts_with) {
    start_ = as_routed(*match.path_starts_with, route_by, false);
    path_ = start_.substr(0, start_.rfind('/'));
  }
  for (const config::Match& excluded : match.excluded) excluded_.emplace_back(excluded, route_by);
}

bool Matcher::reads_path() const {
  return !path_.empty() || !start_.empty() || match_->path_regex ||
         std::ranges::any_of(excluded_, &Matcher::reads_path);
}

bool Matcher::reads_host() const {
  return !match_->hosts.empty() || std::ranges::any_of(excluded_, &Matcher::reads_host);
}

bool Matcher::has_match(bool (*test)(const config::Match&)) const {
  return test(*match_) ||
         std::ranges::any_of(excluded_, [&](const Matcher& inner) { return inner.has_match(test); });
}

bool Matcher::takes_host(std::string_view host) const {
  return std::ranges::any_of(hosts_, [&](std::string_view own) {
    return own.empty() || (own.starts_with('.') ? host.ends_with(own) : host == own);
  });
}

bool Matcher::takes_path(std::string_view path) const {
  if (match_->path || path.size() <= path_.size()) return path == path_;
  return path.starts_with(path_) && path[path_.size()] == '/';
}

bool Matcher::meets_conditions(std::string_view host, std::string_view path, const Request& request) const {
  const config::Match& match = *match_;
  if (!path.starts_with(start_)) return false;
  if (!match.methods.empty() && !has(match.methods, request.head->method)) return false;
  if (!match.clients.empty() && !(request.client() && match.clients.contains(*request.client())))
    return false;
  if (match.path_regex && !match.path_regex->search(path)) return false;
  const auto holds = [&](const auto& condition) { return condition.holds(request); };
  return std::ranges::all_of(match.conditions, holds) && std::ranges::all_of(match.when, holds) &&
         std::ranges::none_of(excluded_, [&](const Matcher& excluded) {
           return excluded.takes_host(host) && excluded.takes_path(path) &&
                  excluded.meets_conditions(host, path, request);
         });
}

bool Matcher::covers(const Matcher& other) const {
  const config::Match& wide = *match_;
  const config::Match& narrow = *other.match_;
  if (!takes_path(other.path_) || (wide.path && !narrow.path)) return false;
  if (!(other.start_.empty() ? other.path_ : other.start_).starts_with(start_)) return false;
  if (!std::ranges::all_of(wide.when, [&](const expr::When& when) { return has(narrow.when, when); }))
    return false;
  if (!std::ranges::all_of(other.hosts_, [&](const std::string& host) { return takes_host(host); }))
    return false;

  const auto is_allowed = [&](const std::string& method) { return has(wide.methods, method); };
  if (!wide.methods.empty() && (narrow.methods.empty() || !std::ranges::all_of(narrow.methods, is_allowed)))
    return false;
  if (!wide.clients.empty() && (narrow.clients.empty() || !wide.clients.includes(narrow.clients)))
    return false;
  if (wide.path_regex && wide.path_regex != narrow.path_regex &&
      !(narrow.path && wide.path_regex->search(other.path_)))
    return false;

  const auto is_demanded = [&](const expr::Condition& condition) {
    return has(narrow.conditions, condition);
  };
  const auto is_kept_out = [&](const Matcher& excluded) {
    return !excluded.may_overlap(other) || std::ranges::any_of(other.excluded_, [&](const Matcher& theirs) {
      return theirs.covers(excluded);
    });
  };
  return std::ranges::all_of(wide.conditions, is_demanded) && std::ranges::all_of(excluded_, is_kept_out);
}

bool Matcher::may_overlap(const Matcher& other) const {
  const auto takes_a_host_of = [](const Matcher& one, const Matcher& another) {
    return std::ranges::any_of(another.hosts_, [&](const std::string& host) { return one.takes_host(host); });
  };
  const auto& mine = match_->methods;
  const auto& theirs = other.match_->methods;
  return (takes_path(other.path_) || other.takes_path(path_)) &&
         (takes_a_host_of(*this, other) || takes_a_host_of(other, *this)) &&
         (mine.empty() || theirs.empty() || std::ranges::find_first_of(mine, theirs) != mine.end());
}

Matcher Matcher::for_host(const std::string& host) const {
  Matcher narrowed = *this;
  narrowed.hosts_ = {host};
  return narrowed;
}

}  // namespace ringway::route
