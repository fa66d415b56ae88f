// Randomness for balancing and jitter, and for values that must not be guessed.
#pragma once

#include <cstdint>
#include <string>

namespace ringway::net {

/// Uniform in [0, bound). Fast, and not for secrets.
std::uint64_t random_below(std::uint64_t bound);

/// 128 unpredictable bits in hexadecimal.
void append_random_token(std::string& out);

}  // namespace ringway::net
