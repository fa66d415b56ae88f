#include "upstream/select/sticky_value.hpp"

#include <chrono>

#include <fmt/format.h>

#include "base/text.hpp"
#include "base/time.hpp"
#include "net/random.hpp"

namespace ringway::upstream {
namespace {

constexpr std::size_t time_digits = 8;
constexpr std::size_t token_digits = 16;
constexpr std::size_t key_digits = 32;

}  // namespace

StickyValue StickyValue::parse(std::string_view text, bool pinned) {
  const std::size_t dot = text.rfind('.');
  if (pinned && dot != std::string_view::npos && dot > 0 &&
      text.size() - dot - 1 == token_digits + time_digits) {
    const auto token = text::to_number<std::uint64_t>(text.substr(dot + 1, token_digits), 16);
    const auto time = text::to_number<std::uint32_t>(text.substr(dot + 1 + token_digits), 16);
    if (token && time) return {text.substr(0, dot), *token, time};
  }
  const bool is_ours =
      text.size() == key_digits && text.find_first_not_of("0123456789abcdef") == std::string_view::npos;
  return {text, 0, is_ours ? text::to_number<std::uint32_t>(text.substr(0, time_digits), 16) : std::nullopt};
}

std::string StickyValue::text() const {
  return pin == 0 ? std::string(key) : fmt::format("{}.{:016x}{:08x}", key, pin, written.value_or(0));
}

void StickyValue::append_new_key(std::string& out) {
  net::append_random_token(out);
  fmt::format_to(out.end() - key_digits, "{:08x}", time_now());
}

std::uint32_t StickyValue::time_now() {
  return static_cast<std::uint32_t>(std::chrono::system_clock::now().time_since_epoch() / 100ms);
}

}  // namespace ringway::upstream
