// From text to words: HAProxy's quoting and its environment variables.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "import/haproxy/syntax/line.hpp"

namespace ringway::import::haproxy {

class Scanner {
 public:
  /// Throws Invalid.
  Line scan(std::string_view text, const Place& place) const;

  /// Follows setenv, presetenv and unsetenv.
  void note(const Line& line);

  std::optional<std::string> variable(const std::string& name) const;

 private:
  /// `rest` follows a dollar sign. What the variable holds goes onto the line's last word.
  void expand(std::string_view& rest, Line& line) const;
  void expand_address(Line& line) const;

  std::map<std::string, std::optional<std::string>> own_;  // over the environment
};

}  // namespace ringway::import::haproxy
