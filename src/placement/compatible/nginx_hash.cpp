// nginx's `hash KEY` and `ip_hash`: members hold slots by weight, and a key draws again until one is usable.
// Where nginx gives up after 21 draws, this goes on along the list.
#include <algorithm>
#include <array>
#include <charconv>

#include "placement/client_key.hpp"
#include "placement/crc32.hpp"

namespace ringway::detail {
namespace {

constexpr int max_draws = 21;

// Each later draw hashes its number followed by the key. The key's CRC and length are enough to work that
// out.
class KeyDraws {
 public:
  static std::uint64_t position(const Hasher& self, std::string_view key, KeyKind kind) {
    ClientKey client(self);
    key = client.spelled(key, kind);
    return std::uint64_t{key.size()} << 32 | crc32_of(key);
  }

  explicit KeyDraws(std::uint64_t position)
      : crc_(static_cast<std::uint32_t>(position)), length_(static_cast<z_off_t>(position >> 32)) {}

  std::uint32_t next() {
    std::uint32_t crc = crc_;
    if (made_ > 0) {
      std::array<char, 4> digits{};
      const char* end = std::to_chars(digits.data(), digits.data() + digits.size(), made_).ptr;
      const std::uint32_t number = crc32_of(std::string_view(digits.data(), end));
      crc = static_cast<std::uint32_t>(crc32_combine(number, crc_, length_));
    }
    ++made_;
    return sum_ += crc >> 16 & 0x7FFF;
  }

 private:
  std::uint32_t crc_;
  z_off_t length_;
  std::uint32_t sum_ = 0;
  int made_ = 0;
};

// Each draw runs the same bytes over the last one, which comes to one multiplication and one addition.
class AddressDraws {
 public:
  static std::uint64_t position(const Hasher& self, std::string_view key, KeyKind) {
    ClientKey client(self);
    if (const auto packed = client.packed(key)) key = packed->substr(0, packed->size() == 4 ? 3 : 16);
    std::uint32_t factor = 1;
    std::uint32_t addend = 0;
    for (const char byte : key) {
      factor = factor * 113 % modulus;
      addend = (addend * 113 + static_cast<unsigned char>(byte)) % modulus;
    }
    return factor << 16 | addend;
  }

  explicit AddressDraws(std::uint64_t position)
      : factor_(position >> 16 & 0xFFFF), addend_(position & 0xFFFF) {}

  std::uint32_t next() { return last_ = (last_ * factor_ + addend_) % modulus; }

 private:
  static constexpr std::uint32_t modulus = 6271;

  std::uint32_t factor_;
  std::uint32_t addend_;
  std::uint32_t last_ = 89;
};

template <class Draws>
class DrawnSlots final : public Algorithm {
 public:
  DrawnSlots(Members members, const Options&) {
    std::uint32_t total = 0;
    for (const Backend& member : members) ends_.push_back(total += member.weight);
  }

  Index first(std::uint64_t position) const override { return holder(Draws(position).next()); }

  Index first_outside(std::uint64_t position, const IndexSet& excluded) const override {
    Draws draws(position);
    Index member = holder(draws.next());
    for (int made = 1; made < max_draws && excluded.contains(member); ++made) member = holder(draws.next());
    return next_in_turn(member, ends_.size(), excluded);
  }

  std::size_t bytes() const override { return bytes_of(ends_); }

 private:
  Index holder(std::uint32_t draw) const {
    return static_cast<Index>(std::ranges::upper_bound(ends_, draw % ends_.back()) - ends_.begin());
  }

  std::vector<std::uint32_t> ends_;  // running totals of the weights
};

template <class Draws>
Recipe recipe(std::string_view name, const std::vector<std::string_view>& settings) {
  return {.info = {.name = name, .settings = settings, .ordered = true, .numbered = true},
          .hasher = [](const Options&) { return Hasher{.function = Draws::position}; },
          .build = build<DrawnSlots<Draws>>};
}

}  // namespace

Recipe nginx_hash_recipe() {
  return recipe<KeyDraws>("nginx_hash", {"dual_stack", "binary_ip"});
}

Recipe nginx_ip_hash_recipe() {
  return recipe<AddressDraws>("nginx_ip_hash", {"dual_stack"});
}

}  // namespace ringway::detail
