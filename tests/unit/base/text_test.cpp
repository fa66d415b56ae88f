#include "base/text.hpp"

#include <doctest/doctest.h>

namespace ringway::text {
namespace {

TEST_CASE("text for a terminal or a log has no control character, narrow or wide, and keeps its letters") {
  constexpr std::string_view given = "é\x1B[2J\xC2\x9BH\xC2\xA0\xFF";
  CHECK(printable(given) == "é\\x1b[2J\\xc2\\x9bH\xC2\xA0\\xff");
  std::string json;
  append_json(json, given);
  CHECK(json == "\"é\\u001b[2J\\u009bH\xC2\xA0\\u00ff\"");
}

}  // namespace
}  // namespace ringway::text
