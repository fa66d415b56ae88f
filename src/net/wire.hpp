// Big-endian numbers and length-prefixed blocks, as binary protocols have them.
#pragma once

#include <string>
#include <string_view>

namespace ringway::net {

/// Reading past the end gives nothing and is remembered, so a parser checks once, after its reads.
class WireReader {
 public:
  explicit WireReader(std::string_view bytes) : rest_(bytes) {}

  std::string_view bytes(std::size_t count) {
    overrun_ = overrun_ || count > rest_.size();
    const std::string_view taken = overrun_ ? std::string_view() : rest_.substr(0, count);
    rest_.remove_prefix(overrun_ ? rest_.size() : count);
    return taken;
  }

  std::size_t number(std::size_t width) {
    std::size_t value = 0;
    for (const char byte : bytes(width)) value = value << 8 | static_cast<unsigned char>(byte);
    return value;
  }

  /// Bytes that follow their own length.
  std::string_view block(std::size_t length_width) { return bytes(number(length_width)); }

  std::string_view rest() const { return rest_; }
  bool overrun() const { return overrun_; }

 private:
  std::string_view rest_;
  bool overrun_ = false;
};

inline std::string& append_number(std::string& out, std::size_t value, std::size_t width) {
  while (width-- > 0) out += static_cast<char>(value >> (8 * width));
  return out;
}

}  // namespace ringway::net
