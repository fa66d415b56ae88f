// The configuration that an importer builds, and the way from it to text that Ringway is known to load.
#pragma once

#include <optional>
#include <string>

#include "import/findings.hpp"
#include "import/yaml.hpp"

namespace ringway::import {

/// Settings go by the names that the manual gives them. One that equals Ringway's default is left out later.
class Draft {
 public:
  /// The top level, for `workers`, `access_log` and the like.
  Yaml& settings() { return root_; }
  /// An address such as 10.0.0.1:80, or a port alone.
  Yaml& add_listener(const Place& origin, const std::string& listen);
  /// Adds it if it is new.
  Yaml& pool(const Place& origin, const std::string& name);
  bool has_pool(const std::string& name) const;

  /// Has Ringway's own loader read it. What the loader refuses is reported against the line that it came
  /// from, and refuses its requests. Nothing if no configuration is left that loads.
  std::optional<std::string> finish(const Place& original, Findings& findings);

 private:
  Yaml root_;
};

/// `match` may be empty, for all requests.
Yaml& add_route(Yaml& listener, const Place& origin, Yaml match);

/// Makes a route answer 501, in place of all that it did. `blame` is the line that was not translated.
void refuse(Yaml& route, const Place& blame);

/// The same for all of a listener's traffic. A TCP or UDP listener has no answer to give, and is left out.
void refuse_listener(Yaml& listener, const Place& blame);

}  // namespace ringway::import
