// Splits nginx's text into statements, by nginx's own rules for quotes, escapes and comments.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "import/findings.hpp"

namespace ringway::import::nginx {

struct Statement {
  enum class End : std::uint8_t { semicolon, opening, closing, file };

  std::vector<std::string> words;
  Place place;
  End end = End::file;
};

class Words {
 public:
  /// The text must outlive it.
  Words(std::string_view text, std::string path) : rest_(text), place_{std::move(path), 1} {}

  /// Throws Invalid.
  Statement next();
  /// Goes past the brace that ends a block of Lua.
  void skip_lua();

 private:
  void skip(std::size_t count);
  void skip_blanks_and_comments();
  std::string take_word();

  std::string_view rest_;
  Place place_;
};

}  // namespace ringway::import::nginx
