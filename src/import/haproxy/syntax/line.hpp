// One line of the original as its words, and the reading of them.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include <fmt/core.h>

#include "base/time.hpp"
#include "import/findings.hpp"

namespace ringway::import::haproxy {

struct Line {
  Place place;
  std::vector<std::string> words;
  std::string unset = {};  // a variable that it uses and the environment lacks

  /// Empty past the end.
  const std::string& operator[](std::size_t index) const;
  /// The directive, for messages. It has no arguments, which may be secret.
  std::string name() const;
};

/// For what HAProxy takes and Ringway cannot do. Whoever reads the line catches std::invalid_argument.
template <class... Arguments>
[[noreturn]] void unsupported(fmt::format_string<Arguments...> why, Arguments&&... arguments) {
  throw std::invalid_argument(fmt::format(why, std::forward<Arguments>(arguments)...));
}

/// Unsupported if the line uses a variable that is not set, as HAProxy's environment probably had it.
void require_variables(const Line& line);

/// The advice for what Ringway leaves to other programs.
inline constexpr std::string_view keep_haproxy = "keep HAProxy behind Ringway for these requests";

/// `list` has words with spaces between them. One that ends in * stands for all that start so.
bool is_listed(std::string_view word, std::string_view list);

std::vector<std::string> split(std::string_view text, char separator);

std::uint32_t to_count(std::string_view word, const Place& place);
/// Milliseconds, unless it has a unit.
Duration to_time(std::string_view word, const Place& place);

/// Walks over a line's words. Where one is missing or malformed, it throws Invalid.
class Words {
 public:
  Words(const Line& line, std::size_t first) : line_(line), at_(first) {}

  bool done() const { return at_ >= line_.words.size(); }
  const std::string& peek() const { return line_[at_]; }
  const std::string& next();
  /// Steps over the next word if it is this one.
  bool take(std::string_view word);
  std::uint32_t count() { return to_count(next(), line_.place); }
  const Place& place() const { return line_.place; }

 private:
  const Line& line_;
  std::size_t at_;
};

}  // namespace ringway::import::haproxy
