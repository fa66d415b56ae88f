#include "upstream/moves/key_table.hpp"

#include <atomic>
#include <string>

#include "net/random.hpp"
#include "placement/hash.hpp"

namespace ringway::upstream {
namespace {

constexpr std::size_t most_probes = 64;
constexpr std::uint64_t value_bits = 0xFFFF'FFFF;

// Never 0, which is an empty slot.
constexpr std::uint64_t tag_of(std::uint64_t id) {
  return (id & ~value_bits) | (value_bits + 1);
}

}  // namespace

std::uint64_t table_id(std::string_view text, std::uint64_t within) {
  static const std::uint64_t secret = [] {
    std::string token;
    net::append_random_token(token);
    return detail::xxh3(token, 0);
  }();
  return detail::xxh3(text, detail::draw(secret, within));
}

KeyTable::KeyTable(unsigned slot_bits) : mask_((std::size_t{1} << slot_bits) - 1), slots_(mask_ + 1) {}

KeyTable::Spot KeyTable::spot_of(std::uint64_t id) const {
  for (std::size_t step = 0; step < most_probes; ++step) {
    std::uint64_t* slot = &slots_[(id + step) & mask_];
    const std::uint64_t content = std::atomic_ref(*slot).load();
    if (content == 0 || (content & ~value_bits) == tag_of(id)) return {slot, content};
  }
  return {};
}

std::optional<std::uint32_t> KeyTable::find(std::uint64_t id) const {
  const Spot spot = spot_of(id);
  return spot.slot != nullptr ? std::optional(static_cast<std::uint32_t>(spot.content)) : std::nullopt;
}

bool KeyTable::put(std::uint64_t id, std::uint32_t value) {
  return write(id, std::nullopt, value);
}

bool KeyTable::replace(std::uint64_t id, std::uint32_t expected, std::uint32_t value) {
  return write(id, expected, value);
}

bool KeyTable::write(std::uint64_t id, std::optional<std::uint32_t> expected, std::uint32_t value) {
  while (true) {
    Spot spot = spot_of(id);
    if (spot.slot == nullptr || (expected && *expected != (spot.content & value_bits))) return false;
    // Storing what is there already would take the cache line from the other workers.
    const std::uint64_t content = tag_of(id) | value;
    if (spot.content == content || std::atomic_ref(*spot.slot).compare_exchange_strong(spot.content, content))
      return true;
  }
}

}  // namespace ringway::upstream
