// The cases of `map`, `geo` and `split_clients`, in the order in which nginx tries them.
#pragma once

#include <vector>

#include "import/nginx/directive.hpp"
#include "import/nginx/values/text.hpp"

namespace ringway::import::nginx {

struct Row {
  Test test;
  const Directive* line;  // its one argument is the result; null for nothing
};

/// The last row always holds.
std::vector<Row> rows_of(const Directive& table);

/// A pattern for a host name with a * or a dot at one end. Empty if it is a plain name.
std::string wildcard_pattern(std::string_view name);

}  // namespace ringway::import::nginx
