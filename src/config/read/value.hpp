// Reads values, the text that is taken from a request, in each place where one can stand.
#pragma once

#include "config/read/readers.hpp"
#include "expr/condition.hpp"

namespace ringway::config {

/// Leaves `rule` at its default if the section has no "key".
void read_key(Section& section, KeyRule& rule);
void show_key(Section& section, const KeyRule& rule);

namespace as {

Kind<expr::Pattern> pattern();
/// Plain text is literal in these.
Kind<expr::Value> field();
Kind<expr::Value> target();
Kind<expr::Value> location();

}  // namespace as
}  // namespace ringway::config
