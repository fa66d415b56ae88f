// A sticky cookie's value. Browsers keep these, so the format must never change. All of it is hexadecimal:
//   plain:  KEY              KEY is 8 digits of the time when it was made, and 24 random ones
//   pinned: KEY.TOKENTIME    TOKEN is 16 digits that stand for the backend, and TIME is when this was written
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace ringway::upstream {

struct StickyValue {
  /// Any text is a key. Only with `pinned` is the part after its last dot looked at.
  static StickyValue parse(std::string_view text, bool pinned);
  std::string text() const;
  static void append_new_key(std::string& out);

  /// In tenths of a second. It wraps around, so only differences mean anything.
  static std::uint32_t time_now();

  std::string_view key;
  std::uint64_t pin = 0;
  std::optional<std::uint32_t> written = {};  // nothing if this is not a value of Ringway's
};

}  // namespace ringway::upstream
