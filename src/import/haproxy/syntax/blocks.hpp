// Conditional blocks: .if, .elif, .else and .endif.
#pragma once

#include <optional>
#include <vector>

#include "import/haproxy/syntax/scanner.hpp"
#include "import/haproxy/version.hpp"

namespace ringway::import::haproxy {

class Blocks {
 public:
  Blocks(const Scanner& scanner, std::optional<Version> version) : scanner_(scanner), version_(version) {}

  /// Takes a line that starts with a dot. A condition that cannot be decided is unsupported, and none of its
  /// block counts.
  void read(const Line& line);
  /// Whether the lines that come now count.
  bool is_active() const { return open_.empty() || open_.back().state == State::taking; }
  /// At the end of a file.
  void finish() const;

 private:
  enum class State : std::uint8_t { waiting, taking, over };
  struct Block {
    Place place;
    State state;
    bool has_else = false;
  };

  void decide(const Line& line);

  const Scanner& scanner_;
  std::optional<Version> version_;
  std::vector<Block> open_;
};

}  // namespace ringway::import::haproxy
