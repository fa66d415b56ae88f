// The rules that become stages of a route: logins, and limits that a stick table counts for.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "import/haproxy/logic/condition.hpp"
#include "import/haproxy/rules/sample.hpp"

namespace ringway::import::haproxy {

/// The question that a fetch such as http_auth or sc_http_req_rate asks, if it is one of those. `words` are
/// the ACL's patterns.
std::optional<Condition> read_guard(const Call& call, const std::vector<std::string>& words,
                                    const Setting& setting);

struct Guard {
  Condition question;  // a special one
  Condition scope;     // the requests that must pass it
};

/// If a stage can do what the rule does under this condition.
std::optional<Guard> find_guard(const Rule& rule, const Condition& condition, const Request& request);

void add_guard(const Rule& rule, const Proxy& section, const Special& question, Original& original,
               Request& request);

}  // namespace ringway::import::haproxy
