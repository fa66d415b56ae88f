// Reads values, the text that is taken from a request, in each place where one can stand.
#pragma once

#include "config/read/readers.hpp"
#include "expr/cases.hpp"
#include "expr/condition.hpp"

namespace ringway::config {

/// Leaves `rule` at its default if the section has no "key".
void read_key(Section& section, KeyRule& rule);
void show_key(Section& section, const KeyRule& rule);

/// In the form of a mapping, however simple it is.
json::value show_map(const expr::Value& value);

bool has_cases(const Section& section);
/// A value with "cases" or "join". Its templates may use the groups of this pattern.
expr::Value read_cases(Section& section, const expr::Pattern* groups = nullptr);
expr::When read_when(Section& section);

namespace as {

Kind<expr::Pattern> pattern();
/// Plain text names a source.
Kind<expr::Value> source();
/// Plain text is literal in these.
Kind<expr::Value> body();
Kind<expr::Value> field();
Kind<expr::Value> target();
Kind<expr::Value> location();

}  // namespace as
}  // namespace ringway::config
