#include "net/random.hpp"

#include <array>
#include <random>
#include <span>

#include <sys/random.h>

namespace ringway::net {

std::uint64_t random_below(std::uint64_t bound) {
  thread_local std::mt19937_64 generator{std::random_device()()};
  return std::uniform_int_distribution<std::uint64_t>(0, bound - 1)(generator);
}

void append_random_token(std::string& out) {
  constexpr std::size_t token_size = 16;
  // The kernel always gives up to 256 bytes whole.
  thread_local std::array<unsigned char, 256> stock;
  thread_local std::size_t used = stock.size();
  if (used == stock.size()) {
    while (::getrandom(stock.data(), stock.size(), 0) < 0) continue;
    used = 0;
  }
  constexpr std::string_view digits = "0123456789abcdef";
  for (const unsigned char byte : std::span(stock).subspan(used, token_size))
    out += {digits[byte >> 4], digits[byte & 15]};
  used += token_size;
}

}  // namespace ringway::net
