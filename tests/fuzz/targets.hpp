// Properties that hold for any input, one set for each parser. libFuzzer runs them without end, and the
// unit tests run them briefly on seeded mutations.
#pragma once

#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace ringway::fuzz {

struct Target {
  std::string_view name;
  /// Throws std::logic_error if a property fails. Returns whether the input was accepted.
  bool (*run)(std::string_view input);
  std::vector<std::string> seeds;
};

inline void require(bool holds, const char* property) {
  if (!holds) throw std::logic_error(property);
}

const std::vector<Target>& targets();

}  // namespace ringway::fuzz
