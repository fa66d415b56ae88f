// Whether anything is wrong, and what, in sentences for an operator.
#pragma once

#include <string>
#include <vector>

#include "admin/controls.hpp"
#include "admin/overview/series.hpp"

namespace ringway::admin {

/// A note needs no action. A warning does, though clients may not have noticed. Critical is when they have.
enum class Severity : std::uint8_t { note, warning, critical };

struct Finding {
  Severity severity;
  std::string summary;
  std::string detail = {};
  Tick lasted = 0;  // 0 if that is not known
  bool counts_failures = false;
};

using Findings = std::vector<Finding>;

Findings examine(const Controls& process);
Findings examine(const proxy::ListenerPlan& listener, const Series& series);
/// The pool must have a snapshot. `unit` is what its listeners count.
Findings examine(const upstream::Pool& pool, std::string_view unit, const Series& series);

}  // namespace ringway::admin
