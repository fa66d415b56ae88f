#include "upstream/select/key.hpp"

#include "placement/hash.hpp"

namespace ringway::upstream {

std::uint64_t pin_token(std::string_view backend) {
  return detail::xxh3(backend, 0x70696E5F746F6B6E) | 1;  // never 0, which is no pin
}

}  // namespace ringway::upstream
