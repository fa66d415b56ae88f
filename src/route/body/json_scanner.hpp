// A scanner that is told what a JSON document holds, as it streams by.
#pragma once

#include <cstdint>
#include <vector>

#include "route/body/scanner.hpp"

namespace ringway::route {

class JsonScanner : public Scanner {
 public:
  static constexpr std::size_t max_depth = 64;

  /// One level on the way from the root to a value.
  struct Step {
    bool in_array;
    std::size_t index = 0;
    std::string name = {};

    bool is(std::string_view member) const { return !in_array && name == member; }
  };
  using Path = std::vector<Step>;
  enum class Type : std::uint8_t { string, number_or_boolean, null, container };

  JsonScanner();
  ~JsonScanner() override;

  void feed(std::string_view bytes) final;
  void end() final;

 private:
  struct Parser;

  /// A part of a decoded string, or of a number or boolean as it is written.
  virtual void on_text(const Path& path, std::string_view part) = 0;
  /// The value is whole. The root has an empty path, and is the last.
  virtual void on_value_end(const Path& path, Type type) = 0;

  std::unique_ptr<Parser> parser_;
};

}  // namespace ringway::route
