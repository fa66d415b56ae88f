// ACLs, and the conditions that name them.
#pragma once

#include <string>
#include <vector>

#include "import/haproxy/logic/condition.hpp"
#include "import/haproxy/rules/sample.hpp"

namespace ringway::import::haproxy {

/// For the request as it is now. What cannot be translated becomes a special question. Throws Invalid.
Condition read_condition(const Rule& rule, const Setting& setting);

/// Throws Invalid if the rule names an ACL that its section lacks.
void check_acl_names(const Rule& rule, Original& original);

bool is_map(const Call& call);
/// A map's results, each with the test that leads to it, in the order in which to try them.
std::vector<std::pair<Test, std::string>> map_cases(const Text& key, const Call& call,
                                                    const Setting& setting);

}  // namespace ringway::import::haproxy
