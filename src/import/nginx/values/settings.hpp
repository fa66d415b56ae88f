// Texts and conditions as Ringway's values and matches, each in the shortest form that means the same.
#pragma once

#include "import/nginx/values/text.hpp"
#include "import/yaml.hpp"

namespace ringway::import::nginx {

/// For a header, a target, a location or a body, where plain text is literal.
Yaml as_value(const Text& text);

/// As that, for a URL.
Yaml as_url(const Text& text);

/// As that, without blanks at its ends.
Yaml as_field(const Text& text);

/// For a key, where plain text names a source.
Yaml as_key(const Text& text);

Yaml as_match(const Conditions& conditions);

/// Percent-encodes what nginx does in a decoded path.
std::string escaped_path(std::string_view path);

}  // namespace ringway::import::nginx
