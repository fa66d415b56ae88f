// The text that `json:`, `form:` and `prompt` take from a request's body.
#pragma once

#include <span>
#include <vector>

#include "config/key.hpp"
#include "http/head.hpp"
#include "route/body/scanner.hpp"

namespace ringway::route {

class BodyKeys {
 public:
  /// Looks at `limit` bytes at most. The sources must outlive it.
  BodyKeys(std::span<const expr::Source> sources, const http::Head& request, std::size_t limit);

  void feed(std::string_view bytes);
  void end();

  /// Whether more of the body could change what the rule gives. The subject reads its body from this.
  bool is_needed_by(const config::KeyRule& rule, const expr::Subject& subject) const;
  bool append(std::string& out, const expr::Source& source) const;

  bool has_found_any() const;
  bool has_hit_limit() const { return hit_limit_; }

 private:
  const Scanner* scanner_for(const expr::Source& source) const;
  template <class Visit>
  void for_each_open(Visit visit);

  std::span<const expr::Source> sources_;
  std::vector<std::unique_ptr<Scanner>> scanners_;  // for each source; null where it cannot be there
  std::size_t limit_;
  std::size_t read_ = 0;
  bool hit_limit_ = false;
  mutable bool was_asked_too_early_ = false;
};

}  // namespace ringway::route
